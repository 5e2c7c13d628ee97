"""Solvers. Each takes an instance, settings and a budget and returns an outcome; none prints or saves."""
