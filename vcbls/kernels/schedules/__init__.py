"""The traced steps of the two searches of schedules: on machine orders, and on a priority list."""
