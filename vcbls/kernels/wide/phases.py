"""The phases in which `levels` computes a level, and what an entry of each holds."""

from __future__ import annotations

from enum import IntEnum


class Phase(IntEnum):
    """In the order in which they run. An entry is the cell that it works on, and the following."""

    LARGEST = 0  # argument, coefficient
    PREFIX = 1  # nothing: it turns a histogram's steps into loads
    TERM = 2  # cell read, coefficient
    LOOKUP = 3  # offset, size
    ELEMENT = 4  # first argument's place, number of arguments
    PRODUCT = 5  # argument
    DIVIDE = 6  # argument
    POWER = 7  # argument
    CYCLE = 8  # first argument's place, number of arguments
    ITEM = 9  # weight, first bin, number of bins
    SPAN = 10  # weight, length, first step's cell, number of bins
    CLAMP = 11  # fold, floor, ceiling
