"""Where shared functions run, by Lagrangian relaxation. It is for chains on which the master LP converges slowly."""
