"""The tree, and the ways to split or close a node of it."""
