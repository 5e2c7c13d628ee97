"""Configs, and the instances that are drawn from them."""
