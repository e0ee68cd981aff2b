"""The search: pure step functions, and the host loop that owns the clock."""
