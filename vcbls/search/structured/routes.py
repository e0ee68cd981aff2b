"""The two searches of routes: ruin and recreate, and 3-opt for a tour with nothing on it."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.kernels.routes import step, three_opt
from vcbls.kernels.routes.ruin import Ruin
from vcbls.model.model import Var
from vcbls.search.structured.network import Layout
from vcbls.search.structured.rest import padded, size_class
from vcbls.search.structured.searcher import Found, Searcher
from vcbls.structures.routes.routing import POSITION, Routing
from vcbls.xla.kernel import Kernel, put

_HEAT = 1.2, 0.025  # at the start and at the end, in typical losses
_RUIN = Ruin(customers=10, string=10, split=0.3, relink=0.1, whole=0.01)
_RISE, _FALL = 1e-3, 3e-4
_FIRST_WEIGHT, _LIGHTEST = 100, 0.1  # in arcs
_TIE = 30  # the least weight of a tie: pairs that have parted seldom come together again
_TOUR_HEAT = 2, 0.1  # in arcs to near neighbours


def searcher_for(routing: Routing) -> Searcher:
    problem = routing.problem
    plain = problem.routes == 1 and not (problem.quantities or problem.ties or routing.remainder)
    roomy = problem.customers > three_opt.NEIGHBOURS and not problem.optional.any()
    return TourSearch(routing) if plain and roomy else RouteSearch(routing)


class RouteSearch:
    def __init__(self, routing: Routing) -> None:
        self.routing, self.layout = routing, Layout(routing)
        network, customers = self.layout.network, routing.problem.customers
        self.step_seconds = 2e-6 + 1.5e-8 * self.layout.places * (1 + len(network.clocks))
        self.ample_steps = 60 * customers**2
        self._weights = self.layout.weights().astype(np.float32)
        self.restart({}, 0)
        wide = self.layout.dtype == np.int64 or (network.rest and network.rest.bias.itemsize == 8)
        listed = bool(routing.remainder) and routing.slots[0].row == POSITION
        arguments = network, self.state, self.settings(0, 0)
        self.kernel = Kernel(step.run, *arguments, static={"listed": listed}, x64=bool(wide))
        self.kernels: Sequence[Kernel] = [self.kernel]
        self.network = put(network)

    def fork(self) -> Self:
        return copy.copy(self)

    def restart(self, near: Mapping[Var, int], seed: int) -> None:
        layout, rest = self.layout, self.layout.network.rest
        plan = layout.plan(self.routing.adopt(near))
        inputs: Any = np.zeros(0, np.int32)
        if rest is not None:
            inputs = self.routing.remainder.inputs(np.random.default_rng(seed), near)
            inputs = padded(inputs, len(rest.source), rest.bias.dtype)
        zero, nought = layout.dtype(0), np.float32(0)
        rest_cost = (
            zero if rest is None else np.promote_types(rest.bias.dtype, layout.dtype).type(0)
        )
        self.state: step.State = step.State(
            step.Point(plan, inputs, zero, rest_cost, nought, 0 * self._weights, zero),
            step.Best(plan.after, inputs, np.float32(np.inf), rest_cost),
            weights=np.float32(_FIRST_WEIGHT) * self._weights,
            scale=np.float32(layout.unit),
            dice=np.int32(seed),
            fresh=np.True_,
            inserted=np.int32(0),
        )

    def run(self, steps: int, cooled: float) -> int:
        self.state = self.kernel(self.network, self.state, self.settings(steps, cooled))
        return int(np.asarray(self.state.inserted)) * self.routing.problem.ends.start

    def found(self) -> Found:
        after, inputs, excess, cost = map(np.asarray, self.state.best)
        routing = self.routing

        def values() -> list[int]:
            free = inputs[: len(routing.remainder.sources)] if routing.remainder else None
            return routing.values(self.layout.routes(after), free)

        return Found(float(excess), int(cost) + routing.problem.constant, values)

    def settings(self, steps: int, cooled: float) -> step.Settings:
        heat = _HEAT[0] * (_HEAT[1] / _HEAT[0]) ** cooled
        lightest = np.float32(_LIGHTEST) * self._weights
        ties = len(self.layout.network.clocks) + 1
        lightest[ties] *= _TIE / _LIGHTEST
        heat, rise, fall = np.array([heat, _RISE, _FALL], np.float32)
        ruin = Ruin(*np.array(_RUIN, np.float32))
        return step.Settings(np.int32(steps), heat, rise, fall, lightest, ruin)


class TourSearch:
    """The depot is the last city. A forbidden arc costs more than any tour without one."""

    step_seconds = 3e-6
    state: three_opt.State

    def __init__(self, routing: Routing) -> None:
        self.routing, problem = routing, routing.problem
        size = self.size = problem.customers + 1
        heads = np.r_[np.arange(size - 1), size]
        allowed, cost = problem.allowed[:size, heads], problem.cost[:size, heads]
        np.fill_diagonal(allowed, False)
        # Only differences matter, and without the rest the arcs into a city compare fairly.
        self.symmetric = bool((allowed == allowed.T).all() and (cost == cost.T)[allowed].all())
        self.offset = cost.min(1, where=allowed, initial=cost.max())
        self.offset = np.full(size, self.offset.min()) if self.symmetric else self.offset
        cost = cost - self.offset[:, None]
        self.forbidden = int(cost.max(1, where=allowed, initial=0).sum()) + 1
        self.cost = cost = np.where(allowed, cost, self.forbidden)
        spare = 8 if allowed.sum() == size * (size - 1) else size
        dtype = self.dtype = np.int32 if self.forbidden * spare < 1 << 31 else np.int64
        np.fill_diagonal(cost, self.forbidden + 1)
        nearness = _alpha(cost) + cost / (self.forbidden + 1) if self.symmetric else cost.T
        near = np.argsort(nearness, 1)[:, : three_opt.NEIGHBOURS]
        near_cost = np.take_along_axis(cost.T, near, 1)
        self.unit = float(np.median(near_cost[near_cost < self.forbidden])) or 1.0
        self.ample_steps = 100 * size**2
        room = self.room = size_class(size)
        cities = three_opt.Cities(
            np.int32(size),
            padded(cost, (room, room), dtype),
            padded(near, (room, three_opt.NEIGHBOURS), np.int32),
            padded(near_cost, (room, three_opt.NEIGHBOURS), dtype),
        )
        self._adopt(list(range(size)), 0)
        arguments = cities, self.state, np.int32(0), np.float32(0)
        static = {"symmetric": self.symmetric}
        self.kernel = Kernel(three_opt.run, *arguments, static=static, x64=dtype == np.int64)
        self.kernels: Sequence[Kernel] = [self.kernel]
        self.cities = put(cities)

    def fork(self) -> Self:
        return copy.copy(self)

    def restart(self, near: Mapping[Var, int], seed: int) -> None:
        """The cities that the assignment does not place follow, each the nearest to the last."""
        order = [self.size - 1, *self.routing.adopt(near)[0]]
        used = np.zeros(self.size, bool)
        used[order] = True
        while len(order) < self.size:
            order.append(int(np.where(used, self.forbidden + 2, self.cost[order[-1]]).argmin()))
            used[order[-1]] = True
        self._adopt(order, seed)

    def run(self, steps: int, cooled: float) -> int:
        heat = _TOUR_HEAT[0] * (_TOUR_HEAT[1] / _TOUR_HEAT[0]) ** cooled
        self.state = self.kernel(
            self.cities, self.state, np.int32(steps), np.float32(heat * self.unit)
        )
        return steps * three_opt.NEIGHBOURS**2 * (3 if self.symmetric else 1) // 2

    def found(self) -> Found:
        after, cost = np.asarray(self.state.best), int(np.asarray(self.state.best_cost))

        def values() -> list[int]:
            links, route = after.tolist(), [self.size - 1]
            for _ in range(self.size - 1):
                route.append(links[route[-1]])
            return self.routing.values([route[1:]])

        total = cost + int(self.offset.sum()) + self.routing.problem.constant
        return Found(cost // self.forbidden, total, values)

    def _adopt(self, order: list[int], seed: int) -> None:
        after, before, rank = np.tile(np.arange(self.room, dtype=np.int32), (3, 1))
        after[order], before[order], rank[order] = (
            np.roll(order, -1),
            np.roll(order, 1),
            range(self.size),
        )
        cost = self.dtype(self.cost[order, after[order]].sum())
        tour = three_opt.Tour(after, before, rank)
        untried = padded(np.full(self.size, 1 + self.symmetric), self.room, np.int32)
        point = three_opt.Point(tour, cost)
        self.state = three_opt.State(point, after, cost, untried, np.int32(seed))


def _alpha(cost: Ints) -> Ints:
    """[cities, cities] what it adds to a least spanning tree to force an edge into it.

    Unlike the nearest neighbours, those by this measure join up clusters (Helsgaun, 2000).
    """
    widest = np.zeros_like(cost)  # the longest edge on the tree's path between two cities
    outside, tree = np.arange(len(cost)) > 0, [0]
    reach, parent = cost[0].copy(), np.zeros(len(cost), np.int64)
    for _ in range(len(cost) - 1):
        city = int(np.where(outside, reach, reach.max() + 1).argmin())
        widest[city, tree] = widest[tree, city] = np.maximum(
            widest[parent[city], tree], reach[city]
        )
        outside[city] = False
        tree.append(city)
        parent[cost[city] < reach] = city
        reach = np.minimum(reach, cost[city])
    return cost - widest
