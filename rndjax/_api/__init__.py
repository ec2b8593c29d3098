"""The public face of fitting."""
