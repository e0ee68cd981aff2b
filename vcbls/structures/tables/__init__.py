"""Models whose whole neighbourhood can be kept as a table of scores."""
