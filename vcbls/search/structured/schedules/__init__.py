"""The host side of the two searches of schedules. Importing them needs JAX."""
