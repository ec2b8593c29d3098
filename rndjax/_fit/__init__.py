"""From a frame of quotes to `Fits`, by way of the solver."""
