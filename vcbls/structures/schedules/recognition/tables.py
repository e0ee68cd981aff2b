"""Numbers that depend on the modes of one or two choices."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from vcbls.structures.reading.forms import Opaque

_MOST_CELLS = 1 << 21


class Table:
    """`cells` has an axis for each choice in `axes`, which are in order."""

    __slots__ = ("axes", "cells")

    def __init__(self, axes: tuple[int, ...], cells: np.ndarray) -> None:
        self.axes, self.cells = axes, cells

    def __add__(self, other: Number) -> Number:
        return self if type(other) is int and not other else apply(operator.add, self, other)

    def __mul__(self, other: Number) -> Number:
        return self if type(other) is int and other == 1 else apply(operator.mul, self, other)

    __radd__, __rmul__ = __add__, __mul__

    def along(self, axes: tuple[int, ...]) -> np.ndarray:
        """The cells, shaped to broadcast over two choices. If those are one, over the first."""
        if self.axes == axes:
            return self.cells
        if self.axes == axes[::-1]:
            return self.cells.T
        if len(self.axes) > 1 or self.axes[0] not in axes:
            raise Opaque
        return self.cells[:, None] if self.axes[0] == axes[0] else self.cells[None, :]


Number: TypeAlias = int | Table
"""A truth is a number too: 0 or 1."""


def apply(function: Callable[[Any, Any], Any], a: Number, b: Number) -> Number:
    """An elementwise function of two numbers."""
    if not isinstance(a, Table):
        if not isinstance(b, Table):
            return int(function(a, b))
        axes, cells = b.axes, function(a, b.cells)
    elif not isinstance(b, Table):
        axes, cells = a.axes, function(a.cells, b)
    elif a.axes == b.axes:
        axes, cells = a.axes, function(a.cells, b.cells)
    else:
        axes = tuple(sorted({*a.axes, *b.axes}))
        if len(axes) > 2:
            raise Opaque
        x, y = a.along(axes), b.along(axes)
        if max(x.shape[0], y.shape[0]) * max(x.shape[1], y.shape[1]) > _MOST_CELLS:
            raise Opaque
        cells = function(x, y)
    return Table(axes, cells.astype(np.int64, copy=False))


def plain(number: Number) -> Number:
    """An integer, if it is the same in all modes."""
    if isinstance(number, Table) and (number.cells == number.cells.flat[0]).all():
        return int(number.cells.flat[0])
    return number


def by_mode(number: Number, choice: int, modes: int) -> list[int]:
    """Its value in each mode of the only choice on which it may depend."""
    if not isinstance(number, Table):
        return [number] * modes
    if number.axes != (choice,):
        raise Opaque
    return number.cells.tolist()  # type: ignore[no-any-return]
