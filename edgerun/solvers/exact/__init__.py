"""EMO and RMO by branch-and-price. docs/architecture.md follows one instance through these files."""
