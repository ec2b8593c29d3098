"""Distributions and option prices as pure JAX functions."""
