"""The host's side of searching a structure: laying it out for its kernels, and calling them."""
