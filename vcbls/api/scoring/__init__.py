"""Behind `Engine`: from the model's names to the graph's inputs, and from moves to their totals."""
