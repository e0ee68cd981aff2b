"""The kinds of propagator, and what each finds in its three operands and its items.

Everything that they name is a *signed variable*: `2k` is variable k, and `2k + 1` is one minus it.
So `x ^ 1` negates a Boolean and mirrors an integer, and only lower bounds need be kept. A
*literal* is a signed variable within 0..1.
"""

from enum import IntEnum

TRUE, FALSE = 0, 1
"""Variable 0 is the constant 1."""
NOWHERE = 2
"""The first of two variables whose bounds are so high that nothing raises them."""
HUGE = 1 << 61
"""Above every value and every sum of an encoding."""
UNKNOWN = HUGE
"""In place of a variable's value."""


class Kind(IntEnum):
    ROW = 0
    """A sum has an upper bound. Items: (variable, coefficient > 0, widest change), widest first."""
    DOMAIN = 1
    """x lies in one of some pieces. Operands: x; its cursor; a variable that rises as x narrows,
    which its literal for being fixed follows; and whether literals beyond its bounds are denied.
    Items: (least, greatest, literal), in order."""
    EQUAL = 2
    """A literal is true if a sum has a value; rows say the converse. Operands: the literal, the
    value, and 1 if only their parities count. Items: (variable, coefficient > 0)."""
    ELEMENT = 3
    """y = items[i], counted from 1. Operands: i and y."""
    MAXIMUM = 4
    """Some item reaches y; arcs say that none passes it. Operand: y."""
    TIMES = 5
    """x * y = z, none of them negative. Operands: x, y and z."""
    CIRCUIT = 6
    """Distinct successors make one cycle, and the rest loop. Operand: the first node's number.
    Items: (successor, scratch)."""
    CUMULATIVE = 7
    """Operand: the capacity. Items: (start, duration, demand), the last two not negative. After
    them lie the events, and room for the profile."""
    ENERGY = 8
    """Tasks of fixed length do not overlap, so those within a window fit it. It only adds to other
    propagators. Items: (scratch, start, length, the start's offset, scratch, scratch)."""
