"""How a tree search lies in its arena. `encoding.kinds` says what a signed variable is."""

from __future__ import annotations

from enum import IntEnum, auto

from vcbls.kernels.arena.machine import LANES, RESULTS
from vcbls.kernels.arena.views import Integer, Record

VARIABLES = 512
"""Address of the `Signed` records."""
NO_LOOKUP = -(1 << 62)
ASLEEP = -(1 << 62)
"""The trigger of a propagator that is already in a queue."""
COSTLY = 16
"""Added to a propagator's kind."""
NO_MARK = 1 << 62
BUMP = 64
"""What one failure adds to an activity. The host lets activities fade."""


class Register(IntEnum):
    # The trail holds (signed variable, rise). It is also the queue of events.
    TOP = RESULTS + 5 * LANES
    HEAD = auto()  # events before it have reached the propagators
    TRAIL = auto()
    TRAIL_END = auto()  # there is room beyond it for one propagator's events
    MARK = auto()  # where to undo the trail to, before anything else
    FAILED = auto()
    CAUSE = auto()  # the event at work, as it is stamped on the entries that it leads to
    # Two rings of propagators, for the cheap and the costly. Their ends count for ever.
    QUEUE = auto()
    QUEUE_MASK = auto()
    FRONT = auto()
    BACK = auto()
    SLOW_FRONT = auto()
    SLOW_BACK = auto()
    ITEMS = auto()  # address of the network's items

    LEVELS = auto()  # the path from the root, as `Level` records
    LEVELS_END = auto()
    DEPTH = auto()  # address of the last level that has been entered
    PLANNED = auto()  # levels before this address are entered as they stand
    SETTLING = auto()  # the root is not yet at its fixpoint

    CHOICES = auto()
    CHOICES_END = auto()
    OWNERS = auto()  # [variables, 2] addresses of its own choice, and of the one it is a value of
    CURSOR = auto()  # a signed variable: the agenda before it is fixed. The next is its phase.
    GUIDED = auto()  # of 1024, how often a variable is given its guide, if it still has that value
    WILD = auto()  # and otherwise a random value
    NOISE = auto()  # of 1024, by how much a variable's score may be off
    RANDOM = auto()

    GOAL = auto()  # a signed variable to maximise
    DEMAND = auto()  # its lower bound
    STRIDE = auto()  # by which a solution raises the demand past itself

    WORK = auto()
    WORK_LIMIT = auto()
    FAILURES = auto()  # for ever
    FAILURE_LIMIT = auto()
    NODES = auto()
    NODE_LIMIT = auto()
    SOLUTIONS = auto()
    SOLUTION_LIMIT = auto()
    EXHAUSTED = auto()
    LOSSY = auto()  # a branch was dropped for want of room, so exhausting the tree proves nothing


class Signed(Record):
    """Its arcs, (target, gain, offset), are followed by its edges, (propagator, coefficient)."""

    low = Integer()
    lookup = Integer()  # address of the literal for the value 0, or NO_LOOKUP
    arcs = Integer()
    edges = Integer()  # they end where the next record's arcs begin


class Propagator(Record):
    """A row ends after `end`."""

    slack = Integer()  # falls by an edge's coefficient as its variable rises; below 0 is failure
    trigger = Integer()  # it is queued when the slack is below this
    threshold = Integer()  # the trigger, once it has left the queue
    kind = Integer()
    begin = Integer()  # address of its items
    end = Integer()
    first = Integer()  # the operands
    second = Integer()
    third = Integer()
    fourth = Integer()


class Step(IntEnum):
    """What a level does about its variable and value."""

    CLOSED = 0
    """Raises the variable to the value."""
    OPEN = 1
    """The same, and the opposite is still to be tried."""
    TRY = 2
    """Fixes the variable, or does nothing if that fails."""
    FIX = 3
    """Fixes it. Propagation waits for the next level of another kind."""
    RAISE = 4
    """Raises it, and waits likewise."""


class Level(Record):
    variable = Integer()
    value = Integer()
    step = Integer()
    mark = Integer()  # the top of the trail before it
    choice = Integer()  # address of the choice that is blamed if it fails
    ways = Integer()  # its first branch is about one in so many of what is left


class VariableRule(IntEnum):
    IN_ORDER = 0
    FIRST_FAIL = auto()
    ANTI_FIRST_FAIL = auto()
    SMALLEST = auto()
    LARGEST = auto()
    FAILURE_RATE = auto()
    """The share of its choices that failed, and how lately one did, for each value left."""
    LAST_CONFLICT = auto()
    """The one whose choice failed last, and among those that never failed the smallest domain."""
    ACTIVITY = auto()
    """How often, lately, it was on the way to a failure, for each value left. But the one whose
    choice has just failed comes first."""


class ValueRule(IntEnum):
    MIN = 0
    MAX = auto()
    SPLIT = auto()
    REVERSE_SPLIT = auto()
    OUT_MIN = auto()
    OUT_MAX = auto()
    MEDIAN = auto()
    RANDOM = auto()


class Choice(Record):
    """A variable that may be branched on. An agenda is an array of their addresses."""

    variable = Integer()
    counter = Integer()  # address of a word that holds at least its number of values, less one
    tries = Integer()
    failures = Integer()
    failed_at = Integer()  # the count of all failures at its last
    activity = Integer()
    rank = Integer()  # breaks ties
    guide = Integer()  # its value in the last solution
    rule = Integer()  # a ValueRule, where its phase has none


class Phase(Record):
    """A stretch of an agenda, which begins where the phase before it ends."""

    end = Integer()
    variable_rule = Integer()
    value_rule = Integer()  # or -1 for each choice's own
