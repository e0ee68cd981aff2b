"""A simplified model as the few propagators that the compiled tree search knows."""
