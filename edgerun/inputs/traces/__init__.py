"""Measured requests, from a CSV file or shared within an instance file."""
