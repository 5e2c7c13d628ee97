"""UEPSO (Zhang et al., 2013), the particle swarm that the paper compares against."""
