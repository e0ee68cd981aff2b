"""The host's side of the kernels: laying a graph out as arrays, and calling programs on them."""
