"""From a simplified model to a routing problem, and to what that leaves."""
