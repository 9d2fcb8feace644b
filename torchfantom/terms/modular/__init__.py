"""A plain sum of scores."""
