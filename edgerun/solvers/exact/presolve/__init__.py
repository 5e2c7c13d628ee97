"""Smaller or plainer forms of a choice among given columns, for the MIP solver and for tabu search."""
