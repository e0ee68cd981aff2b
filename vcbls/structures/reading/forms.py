"""Linear forms, maxima of them, and claims about them, for many suppositions at once.

Suppositions lie along *lanes*: "the successor of this node is 1, is 2, ...". Every array here
is a scalar or broadcasts to [lanes]. In each lane a form may read other variables.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Laned: TypeAlias = Any
"""An integer or Boolean, or an array of them over the lanes."""

FAR = 1 << 50
"""Stands for a missing bound. Sums of a few thousand of them still fit in 64 bits."""
_MOST_PARTS = 4096


class Opaque(Exception):
    """The expression is not of a shape that forms can hold."""


@dataclass(frozen=True)
class Form:
    """`const + sum(coef * variable)`. A term is the variable's index, and the coefficient."""

    const: Laned = 0
    terms: tuple[tuple[Laned, Laned], ...] = ()

    def __add__(self, other: Form) -> Form:
        return Form(self.const + other.const, self.terms + other.terms)

    def __mul__(self, factor: Laned) -> Form:
        return Form(self.const * factor, tuple((x, coef * factor) for x, coef in self.terms))

    @property
    def open(self) -> Laned:
        """The lanes in which it reads a variable."""
        found = np.False_
        for _, coef in self.terms:
            found = found | (coef != 0)
        return found

    def bounds(self, lo: np.ndarray, hi: np.ndarray) -> tuple[Laned, Laned]:
        """From the bounds [variables] of the variables."""
        least = most = self.const
        for x, coef in self.terms:
            a, b = coef * lo[x], coef * hi[x]
            least, most = least + np.minimum(a, b), most + np.maximum(a, b)
        return least, most


@dataclass(frozen=True)
class Peak:
    """`sign * max(parts)`. With one part it is just a form."""

    parts: tuple[Form, ...]
    sign: int = 1

    @staticmethod
    def of(form: Form) -> Peak:
        return Peak((form,))

    @property
    def form(self) -> Form:
        if len(self.parts) > 1:
            raise Opaque
        return self.parts[0] if self.sign > 0 else self.parts[0] * -1

    @property
    def known(self) -> bool:
        return len(self.parts) == 1 and not self.parts[0].terms

    def facing(self, sign: int) -> tuple[Form, ...]:
        """The parts of the same value, written with this sign."""
        if sign == self.sign:
            return self.parts
        return (self.form * sign,)

    def __add__(self, other: Peak) -> Peak:
        sign = self.sign if len(self.parts) > 1 else other.sign
        if len(self.parts) * len(other.parts) > _MOST_PARTS:
            raise Opaque
        return Peak(tuple(a + b for a in self.facing(sign) for b in other.facing(sign)), sign)

    def __mul__(self, factor: Laned) -> Peak:
        if len(self.parts) == 1 or np.all(factor >= 0):
            return Peak(tuple(part * factor for part in self.parts), self.sign)
        if np.all(factor <= 0):
            return Peak(tuple(part * -factor for part in self.parts), -self.sign)
        raise Opaque


def constant(value: Laned) -> Peak:
    return Peak((Form(value),))


def extreme(values: Sequence[Peak], sign: int) -> Peak:
    """Their maximum or, with the sign -1, their minimum."""
    parts = [part for value in values for part in value.facing(sign)]
    fixed = [part.const for part in parts if not part.terms]
    parts = [part for part in parts if part.terms]
    if fixed:
        parts.append(Form(np.maximum.reduce(np.broadcast_arrays(*fixed))))
    return Peak(tuple(parts), sign)


class Need(NamedTuple):
    """In these lanes, at least one of the forms must be at most 0."""

    lanes: Laned
    forms: tuple[Form, ...]


@dataclass(frozen=True)
class Claim:
    """A Boolean. Where it is neither `never` nor `murky`, it is true if its needs are met."""

    never: Laned = np.False_
    needs: tuple[Need, ...] = ()
    murky: Laned = np.False_  # lanes in which needs cannot say all that it takes
    opposite: Claim | None = None  # its negation, where that does not follow from the needs

    @property
    def open(self) -> Laned:
        found = self.murky
        for need in self.needs:
            found = found | need.lanes
        return found & ~self.never

    def __invert__(self) -> Claim:
        if self.opposite is not None:
            return Claim(self.opposite.never, self.opposite.needs, self.opposite.murky, self)
        is_open = self.open
        count = sum(need.lanes.astype(np.int64) for need in self.needs)
        clear = is_open & ~self.murky & (count == 1)
        needs = tuple(
            Need(need.lanes & clear, (form * -1 + Form(1),))
            for need in self.needs
            for form in need.forms
        )
        return Claim(~self.never & ~is_open, _live(needs), is_open & ~clear)


def truth(holds: Laned) -> Claim:
    return Claim(~np.asarray(holds, bool))


def at_most_zero(value: Peak) -> Claim:
    if value.sign > 0 or len(value.parts) == 1:
        return every([_one_of((form,)) for form in value.facing(1)])
    return _one_of(tuple(part * -1 for part in value.parts))


def _one_of(forms: tuple[Form, ...]) -> Claim:
    is_open = met = np.False_
    for form in forms:
        is_open, met = is_open | form.open, met | (~form.open & (form.const <= 0))
    return Claim(~is_open & ~met, _live((Need(is_open & ~met, forms),)))


def every(claims: Sequence[Claim]) -> Claim:
    if len(claims) == 1:
        return claims[0]
    never = murky = np.False_
    for claim in claims:
        never, murky = never | claim.never, murky | claim.murky
    needs = tuple(Need(need.lanes & ~never, need.forms) for c in claims for need in c.needs)
    return Claim(never, _live(needs), murky & ~never)


def some(claims: Sequence[Claim]) -> Claim:
    """Needs survive in the lanes in which only one of the claims can hold."""
    never, sure, murky, count = np.True_, np.False_, np.False_, np.int64(0)
    for claim in claims:
        is_open = claim.open
        never, sure = never & claim.never, sure | (~claim.never & ~is_open)
        murky, count = murky | (claim.murky & is_open), count + is_open
    alone = ~sure & (count == 1)
    needs = tuple(Need(n.lanes & alone & ~c.never, n.forms) for c in claims for n in c.needs)
    return Claim(never, _live(needs), ~sure & (murky | (count > 1)))


def _live(needs: tuple[Need, ...]) -> tuple[Need, ...]:
    return tuple(need for need in needs if need.lanes.any())
