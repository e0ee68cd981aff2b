"""Measuring vcbls against other solvers and other ways of scoring moves."""
