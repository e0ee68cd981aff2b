"""A model in memory, which every stage shares: variables, domains and constraints."""
