"""Lays out the free floats of a system, whose integers are known, for the descent's kernel."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from vcbls.floats.forms import Floats
from vcbls.floats.order import Order, Solved
from vcbls.floats.ranges import Ranges
from vcbls.floats.system import Function, Real
from vcbls.kernels.descent.step import MEMORY, Line, Problem, Round, State, descend
from vcbls.kernels.descent.tape import LANES, OPERATORS, Pass, Tape
from vcbls.model.model import Var
from vcbls.model.reals import tolerance
from vcbls.xla.kernel import Kernel

SMALLEST = 8
"""The size classes are this times a power of 4. Each has room for so many variables,"""
_ROWS, _NODES, _TERMS = 2, 8, 32
"""and for these multiples of it."""

_MARGIN = 8  # tolerances, by which a strict inequality is to hold
_LOGARITHMS = {"log2": 1 / math.log(2), "log10": 1 / math.log(10)}


class _Node(int):
    """Its number. A variable has a negative one."""


_Terms = Iterable[tuple[Real | _Node, float]]


class Layout:
    def __init__(self, order: Order, sign: int) -> None:
        """The objective times `sign` is minimised."""
        self.order, system = order, order.system
        self._place = {var: _Node(~k) for k, var in enumerate(order.free)}
        self._nodes: list[tuple[int, float, int]] = []  # operator, bias and other operand
        self._terms: list[tuple[int, float]] = []
        self._starts = [0]
        self.hinges: list[tuple[int, int]] = []  # each with the node that is its sum
        rows: list[tuple[_Terms, float, bool]] = [([(system.objective, sign)], 0.0, False)]
        if sign == 0:
            rows = [([], 0.0, False)]
        ranges = Ranges(system.bounds)
        for each in order.definitions:
            var, (least, most) = each.result, ranges.image(each)
            self._place[var] = self._solved(each) if isinstance(each, Solved) else self._apply(each)
            lo, hi = system.bounds[var]
            if var in order.varying:
                rows += [([(var, -1.0)], lo, False)] * (lo > least + 1e-14 * abs(lo))
                rows += [([(var, 1.0)], -hi, False)] * (hi < most - 1e-14 * abs(hi))
            ranges.narrow(var, (least, most))
        for row in order.rows:
            if not order.varying.isdisjoint(row.terms):
                margin = 0.0
                if row.relation == "lt":
                    sizes = [abs(c * end) for x, c in row.terms.items() for end in ranges[x]]
                    largest = max([abs(row.constant), *(size for size in sizes if size < 1e12)])
                    margin = _MARGIN * tolerance(largest)
                rows.append((row.terms.items(), row.constant + margin, row.relation == "eq"))
        self.first_row, self.rows = len(self._nodes), len(rows)
        for terms, constant, _ in rows:
            self._node("sum", terms, constant)
        self._equality = [equality for *_, equality in rows]
        self.work = len(self._terms) + 2 * len(self._nodes)
        """What a pass costs, in terms."""
        needed = (len(order.free), len(rows) / _ROWS, self.first_row / (_NODES - _ROWS))
        self.size = SMALLEST
        while self.size < max(*needed, len(self._terms) / _TERMS):
            self.size *= 4

    @property
    def linear(self) -> bool:
        return not any(operator for operator, *_ in self._nodes)

    def problem(self) -> Problem:
        """With nothing scaled, and no bounds."""
        problem, size = blank_problem(self.size), self.size
        tape, nodes = problem.tape, np.array(self._nodes).T
        terms = np.array(self._terms).reshape(-1, 2).T

        def places(numbers: Floats) -> Any:
            return np.where(numbers < 0, -1 - numbers, size + numbers)

        for array, values in (
            (tape.operator, nodes[0]),
            (tape.bias, nodes[1]),
            (tape.other, places(nodes[2])),
            (tape.start, self._starts),
            (tape.source, places(terms[0])),
            (tape.coefficient, terms[1]),
            (problem.equality, self._equality),
            (problem.row_scale, np.ones(self.rows)),
        ):
            array[: len(values)] = values
        tape = tape._replace(length=np.int32(len(self._nodes)))
        return problem._replace(tape=tape, first_row=np.int32(size + self.first_row))

    def _node(self, operator: str, terms: _Terms, bias: float = 0.0, other: int = -1) -> _Node:
        known = self.order.system.known
        for term, factor in terms:
            if isinstance(term, _Node):
                self._terms.append((term, factor))
            elif isinstance(term, Var) and term not in known:
                self._terms.append((self._place[term], factor))
            else:
                bias += factor * (known[term] if isinstance(term, Var) else term)
        self._starts.append(len(self._terms))
        self._nodes.append((OPERATORS.index(operator), bias, other))
        return _Node(len(self._nodes) - 1)

    def _single(self, term: Real) -> _Node:
        return self._place[term] if isinstance(term, Var) else self._node("sum", [], term)

    def _solved(self, definition: Solved) -> _Node:
        row, result = definition
        scale = -1 / row.terms[result]
        terms = [(var, scale * c) for var, c in row.terms.items() if var is not result]
        if len(terms) == 1 and terms[0][1] == 1 and not row.constant:
            return self._single(terms[0][0])
        return self._node("sum", terms, scale * row.constant)

    def _apply(self, function: Function) -> _Node:
        name, (first, *others) = function.name, function.args
        if name == "abs":
            return self._node("sum", [(self._hinge([(first, 1.0)]), 2.0), (first, -1.0)])
        if name in ("min", "max"):
            sign, level = 1.0 if name == "max" else -1.0, [*map(self._single, function.args)]
            # A tree, since the rounding of a chain would add up.
            while len(level) > 1:
                a, b, *level = level
                excess = self._hinge([(a, sign), (b, -sign)])
                level.append(self._node("sum", [(b, 1.0), (excess, sign)]))
            return level[0]
        if name in _LOGARITHMS:
            return self._node("sum", [(self._node("ln", [(first, 1.0)]), _LOGARITHMS[name])])
        if name == "pow" and others == [2.0]:
            return self._node("square", [(first, 1.0)])
        return self._node(name, [(first, 1.0)], other=self._single(others[0]) if others else -1)

    def _hinge(self, terms: _Terms) -> _Node:
        inner = self._node("sum", terms)
        self.hinges.append((inner + 1, inner))
        return self._node("hinge", [(inner, 1.0)])


def blank_problem(size: int) -> Any:
    nodes, terms, rows = _NODES * size, _TERMS * size, _ROWS * size
    whole = (np.zeros(count, np.int32) for count in (nodes, nodes, nodes + 1, terms))
    operator, other, start, source = whole
    tape: Any = np.int32(0), operator, np.zeros(nodes), other, start, source, np.zeros(terms)
    fields: Any = (
        *(np.int32(0), np.ones(size), np.zeros((size, LANES)), np.zeros((size, LANES))),
        *(np.zeros(rows), np.zeros(rows, bool), np.full(nodes, 1e18), np.zeros(LANES, np.int32)),
    )
    return Problem(Tape(*tape), *fields)


def begin(points: Any, penalty: Any) -> Any:
    """A `State` on the host, from `points` [variables, lanes], with a `penalty` [lanes]."""
    size = len(points)

    def zeros(*shape: int, dtype: Any = float) -> Any:
        return np.zeros((*shape, LANES), dtype)

    def counter() -> Any:
        return zeros(dtype=np.int32)

    line = Line(
        point=points,
        merit=zeros(),
        gradient=zeros(size),
        direction=zeros(size),
        length=zeros() + 1,
        flatness=zeros(),
        moves=zeros(MEMORY, size),
        turns=zeros(MEMORY, size),
        known=counter(),
    )
    now = Round(
        phase=counter(),
        number=counter(),
        steps=counter(),
        multipliers=zeros(_ROWS * size),
        penalty=penalty,
        origin=points,
        slope=zeros(),
        violation=zeros() + np.inf,
        estimate=zeros() + np.inf,
        converged=zeros(dtype=bool),
    )
    values = (1 + _NODES) * size
    last = Pass(zeros(values), zeros(_NODES * size) + 0.5, zeros(_NODES * size))
    return State(counter()[0], line, now, last)


def kernel(size: int) -> Kernel:
    state = begin(np.zeros((size, LANES)), np.zeros(LANES))
    arguments = blank_problem(size), state, np.int32(0), False
    return Kernel(descend, *arguments, x64=True, donate=(1,), lasting=size <= SMALLEST * 16)


def usual_kernels() -> list[Kernel]:
    return [kernel(SMALLEST * 4**k) for k in range(3)]
