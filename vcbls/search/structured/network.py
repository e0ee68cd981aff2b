"""Laying out a routing problem for `kernels.routes`, with the tables that only guide its search."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from vcbls.graph.graph import Ints
from vcbls.kernels.arrays import BARRED, far
from vcbls.kernels.routes import tables
from vcbls.search.structured.rest import lay_out_rest, padded, size_class
from vcbls.structures.reading.forms import FAR
from vcbls.structures.routes.problem import Bools, Clock, Problem, Quantity, Routes, Tie
from vcbls.structures.routes.routing import POSITION, Routing

Floats = NDArray[np.float64]
_NEIGHBOURS = 96  # that a ruin looks through
_CLOSE = 6  # neighbours, whose arcs give the units of cost and of each clock
_DRIFT = 0.1  # of a unit of cost, for a close arc, where the objective does not tell arcs apart


class Layout:
    def __init__(self, routing: Routing) -> None:
        self.routing, problem = routing, routing.problem
        self.problem = problem
        tails = problem.ends.start
        self.places = size_class(tails + 1)
        self.ends = size_class(problem.routes, 2)
        self.node = np.r_[np.arange(tails), self.places + np.arange(problem.routes)]  # [nodes]
        self.moving = problem.allowed & ~np.eye(problem.nodes, dtype=bool)
        self.dtype = np.int64 if _largest(problem) >= 1 << 27 else np.int32
        self.far = far(self.dtype)
        length, drift, proximity = self._lengths()
        size = problem.customers
        inner = np.where(self.moving, proximity, np.inf)[:size, :size]
        closeness = np.minimum(inner, inner.T)
        np.fill_diagonal(closeness, -np.inf)
        near = np.argsort(closeness, 1, kind="stable")[:, :_NEIGHBOURS]
        self._close = np.argsort(inner, 1)[:, :_CLOSE]
        self.unit = self._unit(length) or 1.0
        """About what an arc to a near neighbour costs."""
        length = np.where(problem.allowed, length, BARRED)
        cost = np.where(problem.allowed, problem.cost, FAR)
        skip = length.diagonal()[:size]
        serving = np.where(problem.serves, problem.serving, FAR)
        clocks = [self._clock(quantity.clock, quantity) for quantity in problem.quantities]
        clocks += [self._clock(twin, None) for twin in problem.clocks[len(clocks) :]]
        ties, leader = self._ties()
        cost = self._arcs(cost, self.dtype, self.far)
        idle = np.arange(tails, self.places)
        cost[idle, idle] = 0
        self.network = tables.Network(
            customers=np.int32(size),
            routes=np.int32(problem.routes),
            cost=cost,
            length=(lengths := self._arcs(length, np.float32, BARRED)),
            length_into=lengths[:, : self.places].T.copy(),
            drift=np.float32(drift),
            near=padded(near, (self.places, _NEIGHBOURS), np.int32),
            orders=padded(self._orders(proximity)[:, leader], (5, self.places), np.float32),
            skip=padded(skip, self.places, np.float32) if problem.optional.any() else None,
            serving=self._ints(serving, (self.places, self.ends)) if serving.any() else None,
            clocks=tuple(clocks),
            ties=ties,
            exports=self._exports() if routing.remainder else None,
            rest=lay_out_rest(routing.remainder) if routing.remainder else None,
        )

    def weights(self) -> Floats:
        """[weights] for each excess, a weight that makes it cost about as much as an arc."""
        own = [self.unit / (self._unit(clock.step) or 1) for clock in self.problem.clocks]
        rest = self.network.rest
        return np.r_[own, np.full(3 + (len(rest.rows) if rest else 0), self.unit)]

    def plan(self, routes: Routes) -> tables.Plan:
        """A plan of which only the links, and the starts of the routes, are right."""
        problem, places = self.problem, self.places
        after, route = np.arange(places, dtype=np.int32), np.full(places, -1, np.int32)
        for number, path in enumerate(problem.paths(routes)):
            after[path[:-1]], route[path[:-1]] = self.node[path[1:]], number
        before = np.arange(places + self.ends, dtype=np.int32)
        before[after[route >= 0]] = np.flatnonzero(route >= 0)
        zeros, floats = np.zeros(places, self.dtype), np.zeros(places, np.float32)
        clocks = tuple(
            tables.Reading(
                clock.lo[:places],
                zeros,
                zeros,
                clock.charges and tables.Slack(floats, floats, floats, floats),
                clock.longest and zeros,
            )
            for clock in self.network.clocks
        )
        return tables.Plan(after, before, route, np.zeros(places, np.int32), floats, clocks)

    def routes(self, after: Ints) -> Routes:
        links, routes = after.tolist(), []
        for node in range(self.problem.starts.start, self.problem.starts.stop):
            route = []
            while (node := links[node]) < self.places:
                route.append(node)
            routes.append(route)
        return routes

    def _lengths(self) -> tuple[Floats, float, Floats]:
        """[nodes, nodes] what guides insertions; whether that counts; what makes nodes near."""
        problem = self.problem
        length = (problem.cost + (0 if problem.hint is None else problem.hint)).astype(float)
        varied = [q for q in problem.quantities if self._separated(q.clock) is None]
        steps = [np.where(q.clock.step > -FAR, q.clock.step, 0).astype(float) for q in varied]
        if not varied or _sum_of_two(length, self._inner()) is None:
            return length, 0, length
        # Short arcs leave room for more, so they are worth a little even where they cost nothing.
        longest = [q.longest.weight / problem.routes for q in varied if q.longest is not None]
        step = steps[next((k for k, q in enumerate(varied) if q.longest is not None), 0)]
        close = np.sort(np.where(self._inner(), step, np.inf), 1)[: problem.customers, :_CLOSE]
        usual = float(np.abs(close[np.isfinite(close)]).mean()) or 1
        spread = np.ptp(length[problem.allowed]) or usual
        charged = any(q.charges is not None for q in varied)
        share = longest[0] if longest else _DRIFT * (1 if charged else spread / usual / 10)
        return length + share * np.where(self.moving, step, 0), 1, step

    def _inner(self) -> Bools:
        """[nodes, nodes] the allowed arcs between customers."""
        inner = self.moving.copy()
        inner[self.problem.customers :] = inner[:, self.problem.customers :] = False
        return inner

    def _unit(self, table: NDArray[Any]) -> float:
        size = self.problem.customers
        rows = np.arange(size)[:, None]
        values = table[rows, self._close][self.moving[rows, self._close]]
        values = np.abs(values[values > -FAR])
        return float(values.mean()) if values.size else 0

    def _orders(self, proximity: Floats) -> Ints:
        """[5, customers] ranks: the hardest to fit first, by each measure of that."""
        problem, size = self.problem, self.problem.customers
        away = np.where(self.moving, proximity, np.inf)[problem.starts, :size].min(0)
        keys = [-away, away]
        for clock in problem.clocks:
            if parts := self._separated(clock):
                keys += [-(parts[0] + parts[1])[:size]] * 2
            elif np.ptp(clock.hi[:size] - clock.lo[:size]):
                keys += [(clock.hi - clock.lo)[:size], clock.lo[:size]]
        keys = [*keys, -away, -away, -away][:5]
        return np.argsort(np.argsort(keys, 1), 1) * 2048 // max(size, 2048)

    def _separated(self, clock: Clock) -> tuple[Ints, Ints] | None:
        """[nodes] what leaving and what entering each adds, if the steps are just that."""
        known = self.moving & (clock.step > -FAR)
        if (parts := _sum_of_two(clock.step, known)) is None:
            return None
        leave, enter = (
            np.where(known.any(axis), part, -FAR) for part, axis in zip(parts, (1, 0), strict=True)
        )
        # The model leaves out a step that the bounds make true anyway.
        harmless = clock.hi[:, None] + leave[:, None] + enter <= clock.floor
        harmless |= (
            (leave[:, None] <= -FAR) | (enter <= -FAR) | (clock.hi >= FAR) & (clock.floor <= -FAR)
        )
        serves = self.problem.serves
        usable = self.moving.copy()
        usable[self.problem.starts, : len(serves)] &= serves.T
        usable[: len(serves), self.problem.ends] &= serves
        if not serves.all():
            usable[: len(serves), : len(serves)] &= serves.astype(np.float32) @ serves.T > 0
        return (leave, enter) if (harmless | known | ~usable).all() else None

    def _clock(self, clock: Clock, quantity: Quantity | None) -> tables.Clock:
        places, nodes = self.places, self._nodes
        leave = enter = step = into = charges = longest = None
        if parts := self._separated(clock):
            leave, enter = (np.maximum(nodes(part), -self.far // 2) for part in parts)
            leave = leave[:places]
        else:
            # Estimates are floats, which a missing step would swamp. These mean the same.
            carried = np.maximum(clock.step, clock.floor - np.maximum(clock.hi, clock.lo)[:, None])
            carried = np.where(self.moving, np.maximum(carried, -self.far), 0)
            step = self._arcs(carried, self.dtype, 0)
            into = step[:, :places].T.copy()
        if quantity and (own := quantity.charges):
            charges = tables.Charges(*map(nodes, (own.slope, own.due, own.rate, own.fee)))
        if quantity and (most := quantity.longest):
            weight, least = self._ints([most.weight, most.least], 2)
            longest = tables.Longest(weight, least, nodes(most.offset))
        floor, lo, hi = map(nodes, (clock.floor, clock.lo, clock.hi))
        return tables.Clock(floor, lo, hi, leave, enter, step, into, charges, longest)

    def _ties(self) -> tuple[tables.Ties | None, Ints]:
        problem, leader = self.problem, np.arange(self.problem.customers)
        if not problem.ties:
            return None, leader
        mirrored = [(b, a, Tie.AFTER if tie == Tie.BEFORE else tie) for a, b, tie in problem.ties]
        ordered = {(a, b) for a, b, tie in problem.ties + mirrored if tie >= Tie.BEFORE}
        ties = {t for t in problem.ties + mirrored if t[2] != Tie.TOGETHER or t[:2] not in ordered}
        own, other, kind = np.array(sorted(ties)).T
        if problem.routes > 1:
            for a, b, tie in problem.ties:
                if tie == Tie.TOGETHER:
                    leader[b] = min(leader[a], leader[b])
        earlier = np.bincount(own[kind == Tie.AFTER], minlength=len(leader))
        turn = np.where(np.bincount(leader)[leader] > 1, 0.9 - 0.8 / (1 + earlier), 0)
        follower, order = np.arange(self.places, dtype=np.int32), np.lexsort((turn, leader))
        along = leader[order[:-1]] == leader[order[1:]]
        follower[order[:-1][along]] = order[1:][along]
        size, last = size_class(len(own), 1), self.places - 1
        begin = np.searchsorted(own, np.arange(self.places + 1)).astype(np.int32)
        own, other, kind = (padded(column, size, np.int32, last) for column in (own, other, kind))
        leaders = np.r_[leader, np.arange(len(leader), self.places)].astype(np.int32)
        return tables.Ties(
            begin, own, other, kind, leaders, follower, padded(turn, self.places, np.float32)
        ), leader

    def _exports(self) -> tables.Exports:
        problem, slots = self.problem, self.routing.slots
        twins = iter(range(len(problem.quantities), len(problem.clocks)))
        idle = [self._nodes(carrier.idle) for carrier in problem.carriers]
        labels = np.reshape([label.values for label in problem.labels], (-1, problem.routes))
        size = size_class(len(slots), 2)
        nodes = [slot.node if slot.row == POSITION else self.node[slot.node] for slot in slots]
        return tables.Exports(
            site=self._nodes(self.routing.names),
            labels=self._ints(labels, (len(labels), self.ends)),
            idle=np.array(idle, self.dtype).reshape(len(idle), self.places + self.ends),
            signs=np.array([quantity.sign for quantity in problem.quantities], self.dtype),
            twin=np.array([next(twins) if q.twin else -1 for q in problem.quantities], np.int32),
            row=padded([slot.row for slot in slots], size, np.int32),
            node=padded(nodes, size, np.int32),
            shift=padded([slot.shift for slot in slots], size, self.dtype),
        )

    def _ints(self, array: Any, shape: int | tuple[int, ...]) -> NDArray[Any]:
        return padded(np.clip(array, -self.far, self.far), shape, self.dtype)

    def _nodes(self, array: Ints) -> NDArray[Any]:
        result = np.zeros(self.places + self.ends, self.dtype)
        result[self.node] = np.clip(array, -self.far, self.far)
        return result

    def _arcs(self, table: NDArray[Any], dtype: Any, fill: Any) -> NDArray[Any]:
        tails = self.problem.ends.start
        if np.issubdtype(dtype, np.integer):
            table = np.minimum(table, self.far)
        result = np.full((self.places, self.places + self.ends), fill, dtype)
        result[:tails, :tails] = table[:tails, :tails]
        result[:tails, self.places : self.places + self.problem.routes] = table[:tails, tails:]
        return result


def _sum_of_two(table: NDArray[Any], known: Bools) -> tuple[NDArray[Any], NDArray[Any]] | None:
    """Rows and columns [nodes] whose sums are the table wherever it is known, if there are such."""
    rows, columns = np.zeros((2, len(table)), table.dtype)
    has_row, has_column = known.sum(1) == 0, known.sum(0) == 0
    while not has_row.all():
        fresh = np.array([np.where(has_row, -1, known.sum(1)).argmax()])
        has_row[fresh] = True
        while len(fresh):
            reached = np.flatnonzero(known[fresh].any(0) & ~has_column)
            source = fresh[known[fresh][:, reached].argmax(0)]
            columns[reached], has_column[reached] = table[source, reached] - rows[source], True
            if not len(reached):
                break
            fresh = np.flatnonzero(known[:, reached].any(1) & ~has_row)
            source = reached[known[fresh][:, reached].argmax(1)]
            rows[fresh], has_row[fresh] = table[fresh, source] - columns[source], True
    return (rows, columns) if (table == rows[:, None] + columns)[known].all() else None


def _largest(problem: Problem) -> float:
    """A bound on the size of a cost, and of a clock's value or excess."""

    def along(table: Ints) -> float:
        return float(
            np.abs(table).max(1, where=problem.allowed & (table > -FAR), initial=0).sum(dtype=float)
        )

    cost = along(problem.cost) + np.abs(problem.serving).max(1).sum(dtype=float)
    largest = 0.0
    for quantity in problem.quantities:
        clock = quantity.clock
        bounds = np.abs(np.r_[clock.lo, clock.floor, np.minimum(clock.hi, 0)])
        reach = along(clock.step) + float(bounds.max(where=bounds < FAR, initial=0))
        highest = np.minimum(np.maximum(np.abs(clock.hi), np.abs(clock.floor)), reach)
        if charges := quantity.charges:
            cost += (
                highest * (np.abs(charges.slope) + np.abs(charges.rate)) + np.abs(charges.fee)
            ).sum()
        if quantity.longest:
            cost += quantity.longest.weight * reach
        if quantity.twin:
            reach = max(reach, float(np.abs(clock.hi).max(where=clock.hi < FAR, initial=0)))
        largest = max(largest, reach)
    return max(cost / 8, largest)
