"""The steps in which the search of the integers moves the free floats."""

from __future__ import annotations

import math
from collections import defaultdict
from fractions import Fraction

from vcbls.floats.forms import ratio
from vcbls.floats.order import Order
from vcbls.floats.ranges import Ranges
from vcbls.model.model import Var

_FINER = 3  # digits, by which the step of a float may be finer than its own range asks


def grids(order: Order, ranges: Ranges, radius: float, digits: int) -> dict[Var, Fraction]:
    """A power of ten for each, so that decimal data lie on it. Makes their `ranges` finite.

    Floats that are compared with each other share a step, and keep the form of their constraints.
    """
    leader = _leaders(order)
    own: dict[Var, int] = {}
    shared: dict[Var, list[int]] = defaultdict(list)
    for var in order.free:
        lo, hi = ranges.guessed(var, radius)
        # Bounds that stand for none would leave no digits for the numbers of the model.
        middle = min(max(0.0, lo), hi)
        reach = max(1e4 * radius, abs(middle))
        lo, hi = ranges[var] = max(lo, middle - reach), min(hi, middle + reach)
        width = max(hi - lo, 1e-6 * max(-lo, hi), 1e-30)
        own[var] = math.ceil(math.log10(width) - 1e-9) - digits
        shared[leader(var)].append(own[var])
    usual = {first: sorted(powers)[len(powers) // 2] for first, powers in shared.items()}
    if digits > _FINER:
        for first, power in _decimals(order, leader).items():
            if first in usual and usual[first] - _FINER <= power:
                usual[first] = min(usual[first], int(power))
    steps = {}
    for var, power in own.items():
        wanted = usual[leader(var)]
        steps[var] = Fraction(10) ** (
            wanted if power - 2 * _FINER <= wanted <= power + 1 else power
        )
    return steps


def _decimals(order: Order, leader: _Leaders) -> dict[Var, float]:
    """For each set of floats, the last decimal place of the constants that are added to them."""
    places: dict[Var, float] = defaultdict(float)
    for row in order.system.rows:
        var = next((x for x, c in row.terms.items() if abs(c) == 1 and x in order.varying), None)
        if var is not None:
            exact = ratio(row.constant)
            fitting = (
                -k for k in range(9) if exact is not None and (exact * 10**k).denominator == 1
            )
            places[leader(var)] = min(places[leader(var)], next(fitting, -math.inf))
    return places


class _Leaders(dict[Var, Var]):
    """Disjoint sets."""

    def __call__(self, var: Var) -> Var:
        while (parent := self.get(var, var)) is not var:
            self[var] = var = self.get(parent, parent)
        return var

    def join(self, variables: list[Var]) -> None:
        for var in variables[1:]:
            self[self(var)] = self(variables[0])


def _leaders(order: Order) -> _Leaders:
    leaders, varying = _Leaders(), order.varying
    for row in order.system.rows:
        alike: dict[float, list[Var]] = defaultdict(list)
        for var, c in row.terms.items():
            if var in varying:
                alike[abs(c)].append(var)
        for variables in alike.values():
            leaders.join(variables)
    seen: dict[int, list[Var]] = {}  # by the id of the arguments, one of them
    for each in order.system.functions:
        if each.name in ("element", "min", "max", "abs") and each.result in varying:
            if id(each.args) not in seen:
                args = [arg for arg in each.args if isinstance(arg, Var) and arg in varying]
                leaders.join(args)
                seen[id(each.args)] = args[:1]
            leaders.join([*seen[id(each.args)], each.result])
    return leaders
