"""A float as a sum over integer variables, whose coefficients have not been rounded yet."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from vcbls.model.model import Var

Floats: TypeAlias = NDArray[np.float64]
Grain: TypeAlias = Fraction | None
"""A number of which all of some values are whole multiples, if one is known."""

_NOISE = 1e-15  # MiniZinc writes 16 digits, so 9.54 arrives as 9.539999999999999
_DIGITS = 12
_SURE = 1 << 44  # grains: in numbers up to this, rounding errors stay far below one grain


@lru_cache(1 << 16)
def ratio(number: float) -> Grain:
    """The short decimal or the simple fraction that a double stands for, without its sign."""
    number = abs(number)
    if not math.isfinite(number):
        return None
    short = f"{number:.{_DIGITS}g}"
    if abs(float(short) - number) <= _NOISE * number:
        return Fraction(short)
    simple = Fraction(number).limit_denominator(1000)
    return simple if abs(float(simple) - number) <= _NOISE * number < 1e-9 else None


def common(grains: Iterable[Grain]) -> Grain:
    numerator, denominator = 0, 1
    for grain in grains:
        if grain is None:
            return None
        numerator = math.gcd(numerator, grain.numerator)
        denominator = math.lcm(denominator, grain.denominator)
    return Fraction(numerator, denominator)


def product(a: Grain, b: Grain) -> Grain:
    return None if a is None or b is None else a * b


def sure(grain: Grain, size: float) -> Grain:
    """None if doubles of that size are too coarse to tell its multiples apart."""
    return None if grain and size > _SURE * grain else grain


class Table:
    """Finite values, which any number of lookups may share."""

    def __init__(self, values: Floats) -> None:
        self.values = values  # [entries]
        self.lo, self.hi = float(values.min()), float(values.max())
        self._rounded: dict[tuple[float, bool], tuple[int, ...]] = {}

    @cached_property
    def grain(self) -> Grain:
        for places in range(_DIGITS):  # most tables are of decimals, and may be long
            scaled = self.values * 10.0**places
            whole = np.rint(scaled)
            if max(-self.lo, self.hi) * 10**places > 10**_DIGITS:
                break
            if (np.abs(scaled - whole) <= _NOISE * np.abs(scaled)).all():
                return Fraction(int(np.gcd.reduce(whole.astype(np.int64))), 10**places)
        return common(map(ratio, self.values.tolist()))

    def rounded(self, scale: float, upwards: bool) -> tuple[int, ...]:
        if (scale, upwards) not in self._rounded:
            scaled = self.values * scale
            whole = np.ceil(scaled - 1e-13 * np.abs(scaled)) if upwards else np.rint(scaled)
            self._rounded[scale, upwards] = tuple(whole.astype(np.int64).tolist())
        return self._rounded[scale, upwards]


@dataclass(frozen=True, slots=True)
class Lookup:
    """The entry `source - first` of a table."""

    source: Var
    first: int
    table: Table

    def reachable(self) -> Floats:
        domain = self.source.domain
        return self.table.values[max(domain.lo - self.first, 0) : domain.hi - self.first + 1]


Atom: TypeAlias = Var | Lookup


@dataclass(slots=True)
class Form:
    terms: dict[Atom, float] = field(default_factory=dict)
    constant: float = 0.0
    grain: Grain = None  # of the constant, and of each term
    size: float = 0.0  # of the largest number that went into a coefficient or the constant
    error: float = 0.0  # about how far it may be from the float that it stands for
    gridded: bool = False  # it depends on a free float, so it is known only to a step of its grid
    depth: int = 0  # of the sums within sums that were merged into it

    @staticmethod
    def of(constant: float) -> Form:
        return Form({}, constant, ratio(constant), abs(constant))

    @staticmethod
    def sum(parts: Iterable[tuple[float, Form]]) -> Form:
        whole = Form()
        grains: set[tuple[float, Grain]] = set()
        terms = whole.terms
        for factor, part in parts:
            for atom, c in part.terms.items():
                terms[atom] = terms.get(atom, 0.0) + factor * c
            whole.constant += factor * part.constant
            whole.size += abs(factor) * part.size
            whole.error += abs(factor) * part.error
            whole.gridded |= part.gridded
            whole.depth = max(whole.depth, part.depth + 1)
            grains.add((abs(factor), part.grain))
        whole.terms = {atom: c for atom, c in terms.items() if c}
        whole.grain = sure(common(product(ratio(c), grain) for c, grain in grains), whole.size)
        if whole.grain and whole.constant:  # large constants may have cancelled, and left noise
            whole.constant = float(round(whole.constant / whole.grain) * whole.grain)
        return whole
