"""From the facts of one thread to a quantity or a label, and to the facts which that makes true.

Nodes are numbered as in `Problem`. At a node whose variable the model has fixed, the clock stands
at 0, and the steps in and out hold the fixed value.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.model import Var
from vcbls.structures.reading.forms import FAR
from vcbls.structures.routes.problem import Bools, Clock, Label, Problem, Quantity
from vcbls.structures.routes.recognition.arcs import Facts


class Carried:
    """The facts of a thread, each as `t * x[tail] + h * x[head] + const <= 0`."""

    def __init__(
        self, problem: Problem, own: Ints, facts: Facts, variables: list[Var], lo: Ints, hi: Ints
    ) -> None:
        """`own` [nodes] is the index of each node's variable or -1; `lo` and `hi` are by index."""
        self.problem, self.own = problem, own
        self.variables = [variables[k] if k >= 0 else None for k in own.tolist()]
        self.fixed = own < 0  # [nodes]
        self.lo, self.hi = np.where(self.fixed, 0, lo[own]), np.where(self.fixed, 0, hi[own])
        at_tail, at_head = own[facts.tail], own[facts.head]
        x_tail, y_tail = facts.x == at_tail, facts.y == at_tail
        x_head, y_head = (facts.x == at_head) & ~x_tail, (facts.y == at_head) & ~y_tail
        inside = (x_tail | x_head) & ((facts.b == 0) | y_tail | y_head) & (facts.a != 0)
        self.places = places = np.flatnonzero(inside & (abs(facts.a) <= 1) & (abs(facts.b) <= 1))
        self.tail, self.head = facts.tail[places], facts.head[places]
        self.t = (facts.a * x_tail + facts.b * y_tail)[places]
        self.h = (facts.a * x_head + facts.b * y_head)[places]
        self.const, self.either = facts.const[places], facts.either[places]
        self.sure = self.either < 0
        self.skipped = self.tail == self.head
        self.moving = problem.allowed & ~np.eye(problem.nodes, dtype=bool)  # [nodes, nodes]

    def as_label(self) -> tuple[Label, Bools, Bools] | None:
        """The label; [customers, routes] who may serve whom; [facts] which that makes true."""
        problem = self.problem
        up, down = self._table(1, 1, -1), self._table(-1, 1, -1)
        known = up > -FAR
        customers = slice(0, problem.customers)
        inner = self.moving[customers, customers] & (
            self.own[customers, None] != self.own[customers]
        )
        inner &= ~self.fixed[customers, None] & ~self.fixed[customers]
        if up[known].any() or (up != down).any() or not known[customers, customers][inner].all():
            return None
        value = self.fixed_values()
        values = np.where(value[problem.starts] > -FAR, value[problem.starts], value[problem.ends])
        if (values == -FAR).any():
            return None
        lo, hi = self._visited_bounds(1)
        pinned = self.fixed & (value > -FAR)
        lo = np.where(self.fixed, np.where(pinned, value, -FAR), lo)
        hi = np.where(self.fixed, np.where(pinned, value, FAR), hi)
        serves = (lo[:, None] <= values) & (values <= hi[:, None])  # [nodes, routes]
        for node, var in enumerate(self.variables):
            if var is not None and var.domain.has_holes:
                serves[node] &= [value in var.domain for value in values.tolist()]
        if not serves[problem.ends].diagonal().all():
            return None
        # Only a route that may serve both ends can take an arc.
        least = np.where(serves, values, FAR).min(1)
        most = np.where(serves, values, -FAR).max(1)
        least[problem.starts] = most[problem.starts] = least[problem.ends] = values
        most[problem.ends] = values
        low = np.maximum(least[self.tail], least[self.head])
        high = np.minimum(most[self.tail], most[self.head])
        idle = self._idle(1)
        low, high = (np.where(self.skipped, idle[self.tail], end) for end in (low, high))
        worst = np.maximum((self.t + self.h) * low, (self.t + self.h) * high)
        true = (worst + self.const <= 0) | (low > high)
        return Label(self.variables, values, idle), serves[customers], true

    def fixed_values(self) -> Ints:
        """[nodes] what a fixed node passes on or asks for, if the thread is a label; else -FAR."""
        value = np.full(self.problem.nodes, -FAR)
        single = self.sure & ~self.skipped & (self.t * self.h == 0)
        for node, coef in ((self.head, self.t), (self.tail, self.h)):
            # Domains add bounds of their own, so only the two sides of an equation count.
            at = single & self.fixed[node] & (coef != 0)
            least, most = np.full(len(value), -FAR), np.full(len(value), FAR)
            np.maximum.at(least, node[at & (coef < 0)], self.const[at & (coef < 0)])
            np.minimum.at(most, node[at & (coef > 0)], -self.const[at & (coef > 0)])
            value = np.where(least == most, least, value)
        return value

    def as_quantity(self) -> tuple[Quantity, Bools]:
        """The quantity, and [facts] which are true on every arc that keeps its bounds."""
        up, down = self._table(1, 1, -1), self._table(-1, 1, -1)
        known, opposed = up > -FAR, down > -FAR
        exact = (known == opposed).all() and (up == -down)[known].all()
        backwards = up[known].sum() < 0 if exact else 2 * known.sum() < opposed.sum()
        sign = -1 if backwards else 1
        clock = self._clock(sign, down if backwards else up)
        quantity = Quantity(self.variables, sign, clock, self._idle(sign))
        true = self._true(quantity)
        if exact and not true[self.sure].all():
            twin = self._clock(-sign, up if backwards else down)
            quantity = replace(quantity, clock=replace(clock, lo=clock.floor), twin=twin)
            twin.lo = twin.floor
            true = self._true(quantity)
        return quantity, true

    def _table(self, sign: int, t: int, h: int) -> Ints:
        """[nodes, nodes] the greatest constant among the facts with these coefficients."""
        at = self.sure & ~self.skipped & (self.t == sign * t) & (self.h == sign * h)
        nodes = self.problem.nodes
        table = np.full(nodes * nodes, -FAR)
        np.maximum.at(table, self.tail[at] * nodes + self.head[at], self.const[at])
        return table.reshape(nodes, nodes)

    def _signed_bounds(self, sign: int) -> tuple[Ints, Ints]:
        return (self.lo, self.hi) if sign > 0 else (-self.hi, -self.lo)

    def _visited_bounds(self, sign: int) -> tuple[Ints, Ints]:
        """[nodes] the domain's bounds, and what holds on every arc into a node or out of it."""
        lo, hi = self._signed_bounds(sign)
        for axis, (t, h) in ((1, (1, 0)), (0, (0, 1))):
            some = self.moving.any(axis)
            above = self._table(sign, -t, -h).min(axis, where=self.moving, initial=FAR)
            below = self._table(sign, t, h).min(axis, where=self.moving, initial=FAR)
            lo = np.where(some, np.maximum(lo, above), lo)
            hi = np.where(some, np.minimum(hi, -below), hi)
        return lo, hi

    def _clock(self, sign: int, step: Ints) -> Clock:
        fixed, moving = self.fixed, self.moving
        floor, hi = self._visited_bounds(sign)
        at_least, at_most = self._table(sign, 0, -1), -self._table(sign, 1, 0)
        step = np.where(fixed[:, None], at_least, np.where(fixed, -at_most, step))
        # A clock may keep its value over an arc whose ends share one variable.
        step[(self.own[:, None] == self.own) & ~fixed & moving] = 0
        carries = moving & (step > -FAR)
        # A bound on the head that grows with the step is a wait at the tail, and the reverse.
        wait = np.where(carries, np.maximum(at_least, floor) - step, FAR).min(1)
        waits = (carries & (at_least > np.maximum(floor, floor[:, None] + step))).any(1)
        lo = np.where(waits & ~fixed, np.clip(wait, floor, hi), floor)
        reach = np.where(carries, np.minimum(at_most, hi[:, None]) + step, -FAR).max(0)
        bounded = (carries & (at_most < np.minimum(hi[:, None], hi - step))).any(0)
        hi = np.where(fixed | ~bounded, hi, np.clip(reach, lo, hi))
        starts = self.problem.starts
        floor[starts] = np.where(floor[starts] > -FAR, floor[starts], np.minimum(hi[starts], 0))
        return Clock(step, floor, np.maximum(lo, floor), hi)

    def _idle(self, sign: int) -> Ints:
        """[nodes] the least value that the facts of being skipped allow."""
        idle = self._signed_bounds(sign)[0].copy()
        at = self.sure & self.skipped & (self.t == -sign)
        np.maximum.at(idle, self.tail[at], self.const[at])
        return np.where(idle > -FAR, idle, np.minimum(self._signed_bounds(sign)[1], 0))

    def _true(self, quantity: Quantity) -> Bools:
        """Facts are linear, and so is the clock between its kinks: testing those is enough."""
        clock, tail, head = quantity.clock, self.tail, self.head
        t, h = quantity.sign * self.t, quantity.sign * self.h
        step, floor, lo = clock.step[tail, head], clock.floor[head], clock.lo[tail]
        least, most = clock.floor[tail], np.minimum(clock.hi[tail], clock.hi[head] - step)
        impossible = lo > most
        if quantity.twin is not None:
            back = quantity.twin.step[tail, head]
            least = np.maximum(least, back - quantity.twin.hi[head])
            impossible |= least > most
        samples = [least, most]
        if not self.sure.all() or (clock.lo != clock.floor).any():
            samples += [np.clip(lo, least, most), np.clip(floor - step, least, most)]
        true = np.ones(len(tail), bool)
        for sample in samples:
            leaving = np.where(self.skipped, quantity.idle[tail], sample)
            arriving = np.maximum(floor, np.maximum(leaving, lo) + step)
            excess = t * leaving + h * arriving + self.const
            holds = (excess <= 0) | (impossible & ~self.skipped)
            met = np.bincount(self.either + 1, holds, minlength=1) > 0
            true &= np.where(self.sure, holds, met[self.either + 1])
        return true
