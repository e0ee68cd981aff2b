"""Deriving a score table from a graph, for `kernels.neighbourhood`."""
