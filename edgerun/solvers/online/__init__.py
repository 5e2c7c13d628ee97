"""Placing slices one after another: the state of what is free, the policies, and the bounds on any policy."""
