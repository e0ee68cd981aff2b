"""The sizes between which a roster is recognised. `docs/rosters.md` lists them."""

FEWEST_CELLS = 24
MOST_OPTIONS = 40  # of one cell
WIDEST_SUM = 8192  # values, in units of the greatest common divisor
MOST_COUNTERS = 48  # of one row
MOST_STATES = 400  # of a row on one day, on average over the rows, before they are merged
MOST_NODES = 1 << 17  # of a row; the search keeps up to 128 numbers for each
MOST_ENTRIES = 1 << 24  # of any array, which is the cap on memory
LARGEST_COST = 1 << 30  # the kernel adds costs in 32 bits
LARGEST_WEIGHT = 1 << 14  # of an option in a cover


class NoRoster(Exception):
    """The model has not the form of a roster, or exceeds a limit."""
