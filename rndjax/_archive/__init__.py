"""Fitting files of any size, a batch of chains at a time, into a run that can be resumed."""
