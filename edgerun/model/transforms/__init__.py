"""Instances made from others: in one period, with replicas, after a failure, or as a question asks."""
