"""Fitted panels, in memory and on disk."""
