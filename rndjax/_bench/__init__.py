"""Generated panels, and measurements of how fast and how well they are fitted."""
