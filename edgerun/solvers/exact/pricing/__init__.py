"""The network: what a path costs, uses and needs, and the searches for paths."""
