"""From a frame of quotes to results, by way of the engine."""
