"""A limit on the work of recognition, which counts steps so that the clock decides nothing."""

from __future__ import annotations

from vcbls.model.model import Model

_BASE, _PER_ITEM = 40_000, 10


class Overgrown(Exception):
    """As a schedule, the model would be far larger than it is."""


class Allowance:
    """A unit is about the work on one pair of modes: a few microseconds."""

    def __init__(self, model: Model) -> None:
        self._left = _BASE + _PER_ITEM * (len(model.constraints) + len(model.variables))

    def spend(self, units: int) -> None:
        self._left -= units
        if self._left < 0:
            raise Overgrown
