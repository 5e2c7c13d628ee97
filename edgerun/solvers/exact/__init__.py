"""Branch-and-price for EMO and RMO. docs/algorithm.md explains how the parts fit."""
