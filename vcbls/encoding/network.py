"""Variables, arcs, rows and propagators, as plain lists that grow."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

from vcbls.encoding.kinds import FALSE, HUGE, TRUE, Kind

Terms: TypeAlias = Iterable[tuple[int, int]]
"""A sum, as pairs of a coefficient and a signed variable."""

LARGEST = HUGE >> 2
MOST_WORDS = 10_000_000
"""By the rough count of `Network.words`, which is about half of what an arena then takes."""


class TooLarge(Exception):
    """The model, or a number in it, is beyond the tree search."""


class Propagator(NamedTuple):
    kind: Kind
    operands: tuple[int, ...]
    begin: int  # of its items in `Network.items`
    end: int
    costly: bool  # it waits until the others are quiet
    slack: int = 0  # see `kernels.tree.records.Propagator`
    threshold: int = HUGE


class Network:
    def __init__(self) -> None:
        self.low = [1, 0, HUGE, -HUGE, HUGE, -HUGE]  # [signed variables]
        self.implications: list[int] = []  # pairs of literals
        self.arcs: list[int] = []  # (source, target, gain, offset): target >= gain source + offset
        self.row_variables: list[int] = []  # [terms]
        self.row_coefs: list[int] = []  # [terms]
        self.row_ends: list[int] = []  # [rows] in the terms
        self.row_bounds: list[int] = []  # [rows]
        self.reliefs: list[int] = []  # (row, literal, slack that it gains when the literal is true)
        self.propagators: list[Propagator] = []
        self.watches: list[int] = []  # (propagator, signed variable, slack lost as it rises by 1)
        self.items: list[int] = []
        self.lookups: dict[int, int] = {}  # signed variable -> where the literal of its 0 would be
        self._constants = {1: TRUE, 0: FALSE}

    @property
    def words(self) -> int:
        plain = len(self.implications) + len(self.arcs) + len(self.watches) + len(self.items)
        return plain + 2 * len(self.low) + 4 * len(self.row_variables)

    def afford(self, words: int) -> int:
        """Raises `TooLarge` unless that many more would fit. Gives the words that it has."""
        if (present := self.words) + words > MOST_WORDS:
            raise TooLarge("it has too many constraints")
        return present

    def high(self, x: int) -> int:
        return 1 - self.low[x ^ 1]

    def fixed(self, x: int) -> bool:
        return self.low[x] + self.low[x ^ 1] == 1

    def variable(self, lo: int, hi: int) -> int:
        if max(-lo, hi) > LARGEST:
            raise TooLarge("its values are too wide")
        self.low += (lo, 1 - hi)
        return len(self.low) - 2

    def boolean(self) -> int:
        self.low += (0, 0)
        return len(self.low) - 2

    def constant(self, value: int) -> int:
        if value not in self._constants:
            self._constants[value] = self.variable(value, value)
        return self._constants[value]

    def implies(self, a: int, b: int) -> None:
        if a != FALSE and b != TRUE and a != b:
            self.implications += (a, b)

    def same(self, a: int, b: int) -> None:
        self.implies(a, b)
        self.implies(b, a)

    def clause(self, literals: Iterable[int]) -> None:
        distinct = dict.fromkeys(literals)
        distinct.pop(FALSE, None)
        denied = [literal ^ 1 for literal in distinct]
        if TRUE in distinct or not distinct.keys().isdisjoint(denied):
            return
        if len(denied) <= 2:
            first, second, *_ = *denied, TRUE, TRUE
            self.implies(first, second ^ 1)
        else:
            self._row(denied, [1] * len(denied), len(denied) - 1)

    def any_of(self, literals: Iterable[int], result: int | None = None) -> int:
        """A literal that is true exactly if one of these is: `result`, if that is given."""
        open_ = [literal for literal in dict.fromkeys(literals) if literal != FALSE]
        if result is None:
            if TRUE in open_ or len(open_) <= 1:
                return TRUE if TRUE in open_ else (*open_, FALSE)[0]
            result = self.boolean()
        for literal in open_:
            self.implies(literal, result)
        self.clause([*open_, result ^ 1])
        return result

    def all_of(self, literals: Iterable[int], result: int | None = None) -> int:
        denied = (literal ^ 1 for literal in literals)
        return self.any_of(denied, None if result is None else result ^ 1) ^ 1

    def normal(self, terms: Terms, bound: int) -> tuple[list[int], list[int], int]:
        """A sum and its bound, over distinct open variables with positive coefficients."""
        low = self.low
        merged: dict[int, int] = {}
        for coef, x in terms:
            if low[x] + low[x ^ 1] == 1:
                bound -= coef * low[x]
            elif x & 1:
                merged[x ^ 1] = merged.get(x ^ 1, 0) - coef
                bound -= coef
            else:
                merged[x] = merged.get(x, 0) + coef
        variables, coefs, magnitude = [], [], 0
        for x, coef in merged.items():
            if coef < 0:
                x, coef, bound = x ^ 1, -coef, bound - coef
            if coef:
                variables.append(x)
                coefs.append(coef)
                magnitude += coef * (abs(low[x]) + abs(low[x ^ 1]) + 1)
        if magnitude > LARGEST:
            raise TooLarge("its sums are too wide")
        return variables, coefs, bound

    def span(self, terms: Terms) -> tuple[int, int]:
        """The least and the greatest value of a sum."""
        variables, coefs, bound = self.normal(terms, 0)
        least, most = self._span(variables, coefs)
        return least - bound, most - bound

    def at_most(self, terms: Terms, bound: int, when: int = TRUE) -> None:
        """The sum is at most `bound` if the literal `when` is true."""
        if when == FALSE:
            return
        variables, coefs, bound = self.normal(terms, bound)
        least, most = self._span(variables, coefs)
        if most <= bound:
            return
        if least > bound:
            self.implies(when, FALSE)
        elif (
            most - least == sum(coefs) and most - min(coefs) <= bound and self._literals(variables)
        ):
            self.clause([when ^ 1, *(x ^ 1 for x in variables)])
        elif when != TRUE:
            self._enforced_row(variables, coefs, bound, when)
        elif len(coefs) == 2 and coefs[0] == coefs[1]:
            (x, y), offset = variables, 1 - bound // coefs[0]
            self.arcs += (x, y ^ 1, 1, offset, y, x ^ 1, 1, offset)
        else:
            self._row(variables, coefs, bound)

    def propagator(
        self,
        kind: Kind,
        operands: tuple[int, ...],
        items: Sequence[int] | range,
        watched: Iterable[int],
        costly: bool = False,
    ) -> None:
        """It runs when a signed variable of `watched` rises. A range is of items already stored."""
        place = items if isinstance(items, range) else self.store(items)
        number, low = len(self.propagators), self.low
        self.propagators.append(Propagator(kind, operands, place.start, place.stop, costly))
        for x in dict.fromkeys(watched):
            if low[x] + low[x ^ 1] != 1:
                self.watches += (number, x, 0)

    def store(self, items: Sequence[int]) -> range:
        self.items += items
        return range(len(self.items) - len(items), len(self.items))

    def _span(self, variables: list[int], coefs: list[int]) -> tuple[int, int]:
        low, least, most = self.low, 0, 0
        for x, coef in zip(variables, coefs, strict=True):
            least += coef * low[x]
            most += coef * (1 - low[x ^ 1])
        return least, most

    def _literals(self, variables: list[int]) -> bool:
        return all(self.low[x] == 0 for x in variables)

    def _enforced_row(self, variables: list[int], coefs: list[int], bound: int, when: int) -> None:
        """The literal joins the sum with a large coefficient, which propagates just as well."""
        low = self.low
        if when in variables or when ^ 1 in variables:
            copy = self.boolean()
            self.same(when, copy)
            when = copy
        # As the widest term, it keeps the row asleep until it is true or must be false.
        widths = (c * (1 - low[x ^ 1] - low[x]) for x, c in zip(variables, coefs, strict=True))
        large = max(self._span(variables, coefs)[1] - bound, *widths)
        self.reliefs += (len(self.row_bounds), when ^ 1, large)
        self._row([when, *variables], [large, *coefs], bound + large)

    def _row(self, variables: list[int], coefs: list[int], bound: int) -> None:
        self.row_variables += variables
        self.row_coefs += coefs
        self.row_ends.append(len(self.row_variables))
        self.row_bounds.append(bound)


def negated(terms: Terms) -> list[tuple[int, int]]:
    return [(-coef, x) for coef, x in terms]


def both_ends(variables: Iterable[int]) -> list[int]:
    return [end for x in variables for end in (x, x ^ 1)]
