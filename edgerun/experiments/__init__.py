"""One run, sweeps of runs, the results table, and the frontier."""
