"""The solvers that edgerun is compared with: the paper's MILP over all paths, and UEPSO."""
