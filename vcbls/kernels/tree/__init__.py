"""Search by propagation, as one compiled loop with a trail."""
