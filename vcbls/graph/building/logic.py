"""Formulas over sums of nodes, and the two readings of each: its truth and its violation."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from vcbls.graph.building.nodes import BIN, LINEAR, ONE, ZERO, Expr, Nodes, Terms, total, weighted
from vcbls.graph.graph import Op
from vcbls.model.domain import INF, Domain

MAX_DEPTH = 10  # deeper logic is read as 0 or 1, which also bounds the recursion
CATEGORIES = 64  # an equality over fewer values than this has no notion of "nearly"
_SPLICED = 64  # the most parts that a gate hands on to a like gate above it
_TABULATED = 1 << 12  # the widest range for which a set becomes a table


@dataclass(slots=True, eq=False)
class Test:
    """The form takes an allowed value. Some of its values lo..hi are allowed, and some not."""

    form: Terms
    allowed: Domain
    lo: int
    hi: int
    graded: bool  # the distance to an allowed value means something
    depth = 0


@dataclass(slots=True, eq=False)
class Gate:
    conjunction: bool
    parts: tuple[Formula, ...]
    depth: int = 0
    shared: bool = False  # it has several readers, so splicing it into one would copy work
    opposite: Gate | None = None
    flat: bool | None = None
    truth: Expr | None = None
    violation: Expr | None = None


Formula: TypeAlias = Test | Gate
TRUE, FALSE = Gate(True, ()), Gate(False, ())
TRUE.opposite, FALSE.opposite = FALSE, TRUE
TRUE.truth, TRUE.violation, FALSE.truth, FALSE.violation = ONE, ZERO, ZERO, ONE


def at_most(bound: int) -> Domain:
    return Domain(((-INF, bound),))


def at_least(bound: int) -> Domain:
    return Domain(((bound, INF),))


def exactly(value: int) -> Domain:
    return Domain(((value, value),))


def negation(formula: Formula) -> Formula:
    if isinstance(formula, Test):
        return Test(formula.form, _forbidden(formula), formula.lo, formula.hi, formula.graded)
    if formula.opposite is None:
        parts = tuple([negation(part) for part in formula.parts])
        formula.opposite = Gate(
            not formula.conjunction, parts, formula.depth, formula.shared, formula
        )
    return formula.opposite


def _forbidden(test: Test) -> Domain:
    gaps, start = [], test.lo
    for lo, hi in test.allowed.intervals:
        if start < lo:
            gaps.append((start, lo - 1))
        start = hi + 1
    if start <= test.hi:
        gaps.append((start, test.hi))
    return Domain(tuple(gaps))


def _decided(test: Test) -> Formula:
    intervals = test.allowed.intervals
    return FALSE if not intervals else TRUE if intervals[0] == (test.lo, test.hi) else test


class Logic:
    def __init__(self, nodes: Nodes, graded: bool) -> None:
        self.nodes = nodes
        self.graded = graded

    def test(self, expr: Expr, allowed: Domain, ordered: bool = True) -> Formula:
        """`expr` lies in `allowed`. Unless `ordered`, its values may be mere names."""
        const = expr.const
        if not expr.terms:
            return TRUE if const in allowed else FALSE
        form, factor = self.nodes.form(expr)
        lo, hi = self.nodes.bounds(Expr(form))
        intervals = []
        for start, end in allowed.intervals if factor > 0 else reversed(allowed.intervals):
            if factor < 0:
                start, end = end, start
            start, end = max(-((const - start) // factor), lo), min((end - const) // factor, hi)
            if start <= end:
                intervals.append((start, end))
        scaled = Domain(tuple(intervals)) if abs(factor) == 1 else Domain.merge(intervals)
        graded = hi - lo > 1 and (ordered or self._is_quantity(form))
        return _decided(Test(form, scaled, lo, hi, graded))

    def _is_quantity(self, form: Terms) -> bool:
        for number, coef in form:
            node = self.nodes.nodes[number]
            if node.op in (LINEAR, BIN, Op.MAX, Op.PRODUCT) and node.ceiling - node.floor > 1:
                return True
            if self.graded and abs(coef) * (node.ceiling - node.floor) >= CATEGORIES:
                return True
        return False

    def equal(self, left: Expr, right: Expr) -> Formula:
        return self.test(left.minus(right), exactly(0), ordered=False)

    def less_equal(self, left: Expr, right: Expr) -> Formula:
        return self.test(left.minus(right), at_most(0))

    def any_of(self, parts: Iterable[Formula]) -> Formula:
        return self._gate(False, parts)

    def all_of(self, parts: Iterable[Formula]) -> Formula:
        return self._gate(True, parts)

    def _gate(self, conjunction: bool, parts: Iterable[Formula]) -> Formula:
        """Splices like gates in, and merges the tests of one form."""
        absorbing = FALSE if conjunction else TRUE
        kept: dict[Terms | Gate, Formula] = {}
        queue = list(parts)
        depth = 0
        for part in queue:
            if isinstance(part, Test):
                twin = kept.get(part.form)
                if isinstance(twin, Test):
                    both = (
                        twin.allowed & part.allowed if conjunction else twin.allowed | part.allowed
                    )
                    merged = Test(part.form, both, part.lo, part.hi, twin.graded and part.graded)
                    if _decided(merged) is absorbing:
                        return absorbing
                    part = merged
                kept[part.form] = part
            elif part is absorbing:
                return absorbing
            elif (
                part.conjunction == conjunction and not part.shared and len(part.parts) <= _SPLICED
            ):
                queue += part.parts
            else:
                kept[part] = part
                depth = max(depth, part.depth)
        if len(kept) <= 1:
            return kept.popitem()[1] if kept else negation(absorbing)
        gate = Gate(conjunction, tuple(kept.values()), depth + 1)
        return gate if depth < MAX_DEPTH else self.test(self.truth(gate), at_least(1))

    def truth(self, formula: Formula) -> Expr:
        """1 where it holds, 0 elsewhere."""
        if isinstance(formula, Test):
            return self._test_truth(formula)
        if formula.truth is None:
            count = total([self.truth(part) for part in formula.parts])
            # Both read "no part decides it", so that a gate and its negation share a node.
            if formula.conjunction:
                formula.truth = self.nodes.shaped(count.shifted(1 - len(formula.parts)), 0, 1)
            else:
                formula.truth = self.nodes.shaped(count.scaled(-1, 1), 0, 1).scaled(-1, 1)
        return formula.truth

    def _test_truth(self, test: Test) -> Expr:
        form, allowed, lo, hi = test.form, test.allowed, test.lo, test.hi
        if hi - lo == 1:
            return Expr(form, -lo) if allowed.lo == hi else Expr(form).scaled(-1, hi)
        if allowed.lo == allowed.hi:
            return Expr(((self.nodes.tent(form, allowed.lo), -1),))
        forbidden = _forbidden(test)
        if forbidden.lo == forbidden.hi:
            return Expr(((self.nodes.tent(form, forbidden.lo), 1),), 1)
        if not allowed.has_holes and allowed.lo > lo:
            if allowed.hi == hi:
                return self.nodes.shaped(Expr(form, 1 - allowed.lo), 0, 1)
            return self._inside(form, allowed, 1)
        if not forbidden.has_holes:
            return self._test_truth(Test(form, forbidden, lo, hi, False)).scaled(-1, 1)
        if hi - lo < _TABULATED:
            return self.nodes.lookup(Expr(form, -lo), _distances(test) == 0)
        return self.nodes.shaped(total([self._test_truth(part) for part in _pieces(test)]), 0, 1)

    def _inside(self, form: Terms, interval: Domain, cap: int) -> Expr:
        """The shift that takes the form out of the interval, up to `cap`."""
        fold = interval.lo - interval.hi - 2
        return self.nodes.shaped(Expr(form, -interval.hi - 1), -cap, 0, fold).scaled(-1)

    def is_flat(self, formula: Formula) -> bool:
        """Whether its violation is only ever 0 or 1."""
        if isinstance(formula, Gate):
            if self.graded and formula.flat is None:
                formula.flat = not formula.conjunction and all(map(self.is_flat, formula.parts))
            return not self.graded or bool(formula.flat)
        if not formula.graded:
            return True
        allowed = formula.allowed
        if allowed.lo - formula.lo > 1 or formula.hi - allowed.hi > 1:
            return False
        return all(after[0] - before[1] <= 3 for before, after in pairwise(allowed.intervals))

    def violation(self, formula: Formula) -> Expr:
        """0 where it holds, and elsewhere positive: the larger, the further from holding."""
        if isinstance(formula, Test):
            return self._test_violation(formula)
        if formula.violation is None:
            if not self.graded:
                formula.violation = self.truth(formula).scaled(-1, 1)
            elif formula.conjunction:
                formula.violation = self.nodes.compact(total(map(self.violation, formula.parts)))
            else:
                formula.violation = self._least_violation(formula)
        return formula.violation

    def _test_violation(self, test: Test) -> Expr:
        form, allowed = test.form, test.allowed
        if self.is_flat(test):
            return self._test_truth(test).scaled(-1, 1)
        if not allowed.has_holes:
            if allowed.lo == test.lo or allowed.hi == test.hi:
                return self.nodes.shaped(self._excess(test), 0)
            return self.nodes.shaped(Expr(form, -allowed.hi), 0, INF, allowed.lo - allowed.hi)
        forbidden = _forbidden(test)
        if not forbidden.has_holes:
            return self._inside(form, forbidden, INF)
        if test.hi - test.lo < _TABULATED:
            return self.nodes.lookup(Expr(form, -test.lo), _distances(test))
        return self.nodes.minimum([self._test_violation(part) for part in _pieces(test)])

    def _excess(self, formula: Formula) -> Expr:
        """The violation where that is positive, and at most 0 elsewhere. It may need no node."""
        if isinstance(formula, Test) and not formula.allowed.has_holes:
            if formula.allowed.lo == formula.lo:
                return Expr(formula.form, -formula.allowed.hi)
            if formula.allowed.hi == formula.hi:
                return Expr(formula.form).scaled(-1, formula.allowed.lo)
        return self.violation(formula)

    def _least_violation(self, gate: Gate) -> Expr:
        """Any flat part that holds cancels the least violation of the graded parts.

        The flat parts do not cap it at 1: they are mostly the conditions of an implication,
        and its conclusion should pull for as long as they hold.
        """
        graded = [part for part in gate.parts if not self.is_flat(part)]
        if not graded:
            return self.truth(gate).scaled(-1, 1)
        escapes = total([self.truth(part) for part in gate.parts if self.is_flat(part)])
        if len(graded) == 1:
            least = self._excess(graded[0])
        else:
            least = self.nodes.minimum([self.violation(part) for part in graded])
        largest = max(self.nodes.bounds(least)[1], 0)
        return self.nodes.shaped(weighted(((1, least), (-largest, escapes))), 0, largest)


def _pieces(test: Test) -> list[Test]:
    intervals = test.allowed.intervals
    return [Test(test.form, Domain((one,)), test.lo, test.hi, True) for one in intervals]


def _distances(test: Test) -> np.ndarray:
    """[hi - lo + 1] from each value to the nearest allowed one."""
    allowed = np.fromiter(test.allowed, dtype=np.int64)
    values = np.arange(test.lo, test.hi + 1)
    above = np.minimum(np.searchsorted(allowed, values), len(allowed) - 1)
    return np.minimum(abs(allowed[above] - values), abs(allowed[np.maximum(above - 1, 0)] - values))
