"""A file for each family: its distribution, constraints, starts and columns."""
