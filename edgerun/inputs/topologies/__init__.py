"""Topologies: reading each format, cleaning up, geography, and finding one by name."""
