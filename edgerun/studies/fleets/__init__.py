"""`fleet`: which servers to keep, to buy and to retire."""
