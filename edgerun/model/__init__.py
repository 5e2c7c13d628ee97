"""The problem: network, slices, dimensioning, plans, and the evaluator that checks them."""
