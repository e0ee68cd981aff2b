"""The host's side of each search, in a folder of its own, and what they share."""
