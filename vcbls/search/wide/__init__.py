"""The search for a GPU."""
