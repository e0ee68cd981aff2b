"""Making a graph: nodes and formulas, the passes that shrink it, and packing it into arrays."""
