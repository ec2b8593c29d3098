"""Turns a JAX function of one lane into machine code that runs a vector of lanes.

XLA compiles a step of a search as hundreds of small loops, each of which is dispatched by itself.
Fused, the step keeps its results in registers and in the cache, and compiles sooner too.
"""
