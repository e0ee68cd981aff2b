"""Comparisons as literals, and arithmetic, on the signed variables of a network."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import count
from typing import NamedTuple

from vcbls.encoding.kinds import FALSE, TRUE, Kind
from vcbls.encoding.network import Terms, both_ends, negated
from vcbls.encoding.values import SMALL, Values
from vcbls.model.domain import Domain

_MOST_INDICES = 20_000  # above this an index has only its bounds
_FEW = 36  # values: with more, holes seldom repay the literals that every new bound must deny
_DECOMPOSED_WORDS = 1 << 21  # past this size, the network takes the leaner of two forms


class Between(NamedTuple):
    """A condition on a sum. None is no bound."""

    lo: int | None
    terms: Sequence[tuple[int, int]]
    hi: int | None


class Relations(Values):
    def __init__(self) -> None:
        super().__init__()
        self.auxiliaries: list[int] = []  # integers that propagation alone may leave open
        self.orders: dict[int, tuple[int, int]] = {}  # literal -> the two times that it orders
        self._comparisons: dict[tuple[int, ...], int] = {}
        self._arrays: dict[tuple[int, ...], range] = {}

    @property
    def roomy(self) -> bool:
        return self.words < _DECOMPOSED_WORDS

    def auxiliary(self, lo: int, hi: int) -> int:
        self.auxiliaries.append(self.variable(lo, hi))
        return self.auxiliaries[-1]

    def require(self, condition: Between | int, when: int = TRUE) -> None:
        if isinstance(condition, int):
            self.implies(when, condition)
            return
        lo, terms, hi = condition
        if hi is not None:
            self.at_most(terms, hi, when)
        if lo is not None:
            self.at_most(negated(terms), -lo, when)

    def holds(self, condition: Between | int) -> int:
        if isinstance(condition, int):
            return condition
        lo, terms, hi = condition
        above = TRUE if lo is None else self.is_at_most(negated(terms), -lo)
        return self.all_of([above, TRUE if hi is None else self.is_at_most(terms, hi)])

    def is_at_most(self, terms: Terms, bound: int, result: int | None = None) -> int:
        """The literal for a comparison: `result`, if that is given."""
        variables, coefs, bound = self.normal(terms, bound)
        terms = list(zip(coefs, variables, strict=True))
        least, most = self._span(variables, coefs)
        key = (bound, *coefs, *variables)
        known = TRUE if most <= bound else FALSE if least > bound else self._comparisons.get(key)
        if known is not None:
            self.same(known, known if result is None else result)
            return known
        result = self.boolean() if result is None else result
        self.at_most(terms, bound, result)
        self.at_most(negated(terms), -bound - 1, result ^ 1)
        if len(terms) <= 2:
            self._comparisons[key] = result
        if coefs == [1, 1] and min(map(self.size, variables)) > 2:
            self.orders[result] = (variables[0], variables[1])
        return result

    def is_equal(self, terms: Terms, value: int, result: int | None = None) -> int:
        variables, coefs, value = self.normal(terms, value)
        terms = list(zip(coefs, variables, strict=True))
        least, most = self._span(variables, coefs)
        if not least <= value <= most or (len(terms) == 1 and value % coefs[0]):
            return self.literal(TRUE, 0, result)
        if len(terms) <= 1:
            return self.literal(*(variables[0], value // coefs[0]) if terms else (TRUE, 1), result)
        if value in (least, most):
            return self.holds_as(
                Between(None, terms, value) if value == least else Between(value, terms, None),
                result,
            )
        result = self.boolean() if result is None else result
        self.require(Between(value, terms, value), result)
        for x in variables:
            self.look_up(x, SMALL if result == FALSE else _FEW)
        self.unless_equal(terms, (result, value))
        return result

    def unless_equal(self, terms: Sequence[tuple[int, int]], operands: tuple[int, ...]) -> None:
        """Adds an `EQUAL`. Where fixed variables can be counted, it sleeps until one is open."""
        result, variables = operands[0], [x for _, x in terms]
        items = [word for coef, x in terms for word in (x, coef)]
        holes = len(terms) == 2 and result != FALSE
        watched = [(self.on_change if holes else self.on_fixing)(x) for x in variables]
        counted = not holes and all(
            len(signals) == 1 or self.high(x) - self.low[x] == 1
            for x, signals in zip(variables, watched, strict=True)
        )
        signals = [signal for each in watched for signal in each]
        number = len(self.propagators)
        self.propagator(Kind.EQUAL, operands, items, [result ^ 1, *signals * (not counted)])
        if counted:
            self.propagators[-1] = self.propagators[-1]._replace(slack=len(terms), threshold=2)
            self.watches += (word for signal in signals for word in (number, signal, 1))

    def holds_as(self, condition: Between, result: int | None) -> int:
        found = self.holds(condition)
        self.same(found, found if result is None else result)
        return found

    def equals(self, x: int, y: int) -> int:
        return self.is_equal([(1, x), (-1, y)], 0)

    def within(self, x: int, allowed: Domain, result: int | None = None) -> int:
        inside, outside = self.domain(x) & allowed, self.domain(x) - allowed
        if inside.size + outside.size <= 64 or min(inside.size, outside.size) <= 4:
            # Each form alone is exact. Together they propagate more.
            for values, sign in ((inside, 0), (outside, 1)):
                if values.size <= 64:
                    wanted = None if result is None else result ^ sign
                    result = self.any_of([self.literal(x, v) for v in values], wanted) ^ sign
            assert result is not None
            return result
        spans = (self.holds(Between(lo, [(1, x)], hi)) for lo, hi in inside.intervals)
        return self.any_of(spans, result)

    def sum_of(self, terms: Terms, shift: int = 0) -> int:
        """A variable that equals the sum plus `shift`."""
        variables, coefs, value = self.normal(terms, -shift)
        if not variables or (coefs == [1] and value == 0):
            return variables[0] if variables else self.constant(-value)
        least, most = self._span(variables, coefs)
        total = self.auxiliary(least - value, most - value)
        self.require(Between(value, [*zip(coefs, variables, strict=True), (-1, total)], value))
        return total

    def maximum(self, xs: Sequence[int], result: int | None = None) -> int:
        if result is None:
            result = self.auxiliary(max(self.low[x] for x in xs), max(map(self.high, xs)))
        for x in xs:
            self.at_most([(1, x), (-1, result)], 0)
        watched = [result, *(x ^ 1 for x in xs)]
        self.propagator(Kind.MAXIMUM, (result,), xs, watched, costly=len(xs) > 12)
        return result

    def minimum(self, xs: Sequence[int], result: int | None = None) -> int:
        return self.maximum([x ^ 1 for x in xs], None if result is None else result ^ 1) ^ 1

    def clamped(self, x: int, lo: int, hi: int) -> int:
        x = self.maximum([x, self.constant(lo)]) if self.low[x] < lo else x
        return self.minimum([x, self.constant(hi)]) if self.high(x) > hi else x

    def absolute(self, x: int) -> int:
        if self.low[x] >= 0:
            return x
        mirrored = self.sum_of([(-1, x)])
        if self.high(x) <= 0:
            return mirrored
        return self.maximum([x, mirrored], self.auxiliary(0, max(self.high(x), -self.low[x])))

    def product(self, x: int, y: int, z: int | None = None) -> int:
        corners = [a * b for a in (self.low[x], self.high(x)) for b in (self.low[y], self.high(y))]
        if z is None:
            z = self.auxiliary(min(corners), max(corners))
        self.variable(min(corners), max(corners))  # refuses what could overflow
        if self.size(y) < self.size(x):
            x, y = y, x
        if self.fixed(x):
            self.require(Between(0, [(self.low[x], y), (-1, z)], 0))
        elif all(self.low[each] == self.low[each ^ 1] == 0 for each in (x, y, z)):
            self.all_of([x, y], z)
        elif min(self.low[x], self.low[y]) >= 0:
            self.at_most([(-1, z)], 0)
            self._times(x, y, self.clamped(z, 0, self.high(z)))
        else:
            self._times(self.absolute(x), self.absolute(y), self.absolute(z))
            signs = [self.is_at_most([(1, factor)], -1) for factor in (x, y)]
            for first in (0, 1):
                for second in (0, 1):
                    case = self.all_of([signs[0] ^ first, signs[1] ^ second])
                    self.at_most([(-1 if first == second else 1, z)], 0, case)
        return z

    def divide(self, x: int, y: int, quotient: int | None, remainder: int | None) -> None:
        """Division that rounds towards zero."""
        lo, hi = self.low[x], self.high(x)
        reach, below = max(-lo, hi), max(-self.low[y], self.high(y), 1) - 1
        if quotient is None:
            quotient = self.auxiliary(0 if min(lo, self.low[y]) >= 0 else -reach, reach)
        if remainder is None:
            remainder = self.auxiliary(max(min(lo, 0), -below), min(max(hi, 0), below))
        whole = (self.low[y], quotient) if self.fixed(y) else (1, self.product(quotient, y))
        self.require(Between(0, [whole, (1, remainder), (-1, x)], 0))
        divisor = self.absolute(y)
        for sign in (1, -1):
            self.at_most([(sign, remainder), (-1, divisor)], -1)
            self.at_most([(sign, remainder)], 0, self.is_at_most([(sign, x)], 0))

    def element(self, index: int, array: Sequence[int], result: int | None = None) -> int:
        """`array[index]`, counted from 1. The index lies within the array."""
        reachable = [array[k - 1] for k in self.domain(index)]
        if 2 * len(reachable) < self.high(index) - self.low[index] and self.roomy:
            # The propagator scans from the least index to the greatest, so close the gaps.
            sparse, index, array = index, self.auxiliary(1, len(reachable)), reachable
            self.mapping(sparse, index, zip(self.domain(sparse), count(1)))
        if result is None:
            least = min(self.low[x] for x in reachable)
            result = self.auxiliary(least, max(map(self.high, reachable)))
        self.look_up(index, _MOST_INDICES if self.roomy else 1000)
        watched = self.on_change(index)
        if self.look_up(result, _FEW):
            for x in reachable:
                self.look_up(x, _FEW)
        for x in (result, *reachable):
            watched += () if self.fixed(x) else self.on_change(x)
        if (key := tuple(array)) not in self._arrays:
            self._arrays[key] = self.store(array)
        self.propagator(Kind.ELEMENT, (index, result), self._arrays[key], watched, len(array) > 8)
        return result

    def mapping(self, x: int, y: int, pairs: Iterable[tuple[int, int]]) -> None:
        """y is a function of x, given for every value of x. Both lose every unsupported value."""
        sources: dict[int, list[int]] = {}
        for value, image in pairs:
            sources.setdefault(image, []).append(self.literal(x, value))
        for image, literals in sources.items():
            if len(literals) == 1:
                self.literal(y, image, literals[0])
            else:
                self.any_of(literals, self.literal(y, image))
        if len(sources) < self.size(y) or any(v not in self.domain(y) for v in sources):
            self.restrict(y, Domain.of(sources))

    def _times(self, x: int, y: int, z: int) -> None:
        self.propagator(Kind.TIMES, (x, y, z), (), both_ends((x, y, z)))
