"""The checker of certificates, which docs/proofs.md describes. Of edgerun it uses only the model."""
