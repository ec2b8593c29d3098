"""Statistics, comparisons, horizons, bands and forecast tests of fitted panels."""
