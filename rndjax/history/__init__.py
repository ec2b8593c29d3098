"""What futures prices alone say about variance."""
