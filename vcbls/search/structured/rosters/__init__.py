"""The search on a roster."""
