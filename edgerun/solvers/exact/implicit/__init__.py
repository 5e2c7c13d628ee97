"""Implicit enumeration: closing a node without an LP at each step, by trying thousands of partial plans at a time."""
