"""The graph laid out as arrays, and the JAX programs that score and commit batches of moves."""
