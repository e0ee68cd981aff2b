"""The sizes between which a score table serves. Outside them, the walks do."""

FEWEST = 12
"""Decisions. The walks solve a smaller model before a kernel could be compiled."""
MOST_CELLS = 1 << 17
"""In a table that each step passes over. A step on more takes too long."""
MOST_ENTRIES = 1 << 23
"""In the constant arrays from which a table is updated. This caps the memory."""
LARGEST_COST = 1 << 58
"""A few costs must add up within 64 bits."""
LEAST_ALLOWED = 0.8
"""The share of the values that a decision may take. With fewer, it is a puzzle for propagation."""
MOST_LEFT = 0.2
"""The remainder's constraints, for each of the model's and each member of a clique or a row."""
