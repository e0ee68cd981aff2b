"""Search by propagation: for proofs, for first solutions, and in large neighbourhoods."""
