"""Batched constrained least squares on arrays."""
