"""Scoring a graph's moves inside a caller's own JAX program: by tables, by cones or in full."""
