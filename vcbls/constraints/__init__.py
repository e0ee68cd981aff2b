"""The families of constraints."""
