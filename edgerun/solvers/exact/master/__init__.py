"""Lower bounds: the master LP, its cuts, and column generation."""
