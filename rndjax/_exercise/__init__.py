"""A file for each exercise style: how a distribution becomes the price that is quoted."""
