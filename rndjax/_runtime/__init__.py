"""Runs the solver on devices: kernels, chunks of chains, and the compilation cache."""
