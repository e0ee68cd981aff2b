"""Whole levels of a graph for any number of moves, in plain JAX, and the search for a GPU."""
