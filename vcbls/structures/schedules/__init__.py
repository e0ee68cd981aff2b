"""Schedules: tasks on machines and resources, whose starts follow from their order."""
