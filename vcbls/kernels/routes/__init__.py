"""Searching routes: ruin and recreate for any of them, and 3-opt for a plain tour."""
