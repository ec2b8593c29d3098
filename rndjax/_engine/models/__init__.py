"""One file for each family of distributions: its parameters, starts and prices."""
