"""Constrained least squares from many starts, on arrays."""
