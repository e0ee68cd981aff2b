"""Reading statements, and what a plan of routes comes to by plain recomputation."""

import functools
import tempfile
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from tests.structures.routes.statements import STATEMENTS, data
from vcbls.check import Checker
from vcbls.flatzinc import parse
from vcbls.minizinc import flatten
from vcbls.presolve import simplify
from vcbls.structures.routes.problem import Tie
from vcbls.structures.routes.routing import recognise


class Case:
    def __init__(self, text):
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "routes.mzn")).write_text(text)
            self.model = parse(flatten(path).flatzinc)
        self.simplified, self.obstacles = simplify(self.model), []
        self.routing = recognise(self.simplified.model, self.obstacles)
        self._checker = Checker(self.model)

    def accepts(self, values):
        return self._checker.accepts(self.simplified.restore(values))

    def cost(self, values):
        if self.model.sense == "satisfy":
            return 0
        value = self.simplified.restore(values)[self.model.objective.index]
        return value if self.model.sense == "minimize" else -value


@functools.cache
def case(name, customers=14, vehicles=3, seed=1):
    return Case(data(customers, vehicles, seed) + STATEMENTS[name].text)


class Measured(NamedTuple):
    cost: int  # right only where there is no excess
    excess: list  # of each clock; then forbidden arcs, ties and routes


def measure(problem, routes):
    paths = problem.paths(routes)
    where = {c: (r, k) for r, route in enumerate(routes) for k, c in enumerate(route)}
    arcs = [arc for path in paths for arc in pairwise(path)]
    arcs += [(c, c) for c in range(problem.customers) if c not in where]
    cost = problem.constant + sum(int(problem.cost[arc]) for arc in arcs if problem.allowed[arc])
    cost += sum(int(problem.serving[c, r]) for c, (r, _) in where.items())
    for quantity in problem.quantities:
        reached = [pair for path in paths for pair in zip(path, quantity.along(path), strict=True)]
        if charges := quantity.charges:
            for node, x in reached:
                if not problem.starts.start <= node < problem.starts.stop:
                    late = x - charges.due[node]
                    cost += charges.slope[node] * x
                    cost += charges.fee[node] + charges.rate[node] * late if late > 0 else 0
        if longest := quantity.longest:
            cost += longest.weight * max(
                longest.least, *(x + longest.offset[n] for n, x in reached)
            )
    excess = [sum(_time_warp(clock, path) for path in paths) for clock in problem.clocks]
    excess.append(sum(not problem.allowed[arc] for arc in arcs))
    broken = {
        frozenset((a, b))
        for a, b, tie in problem.ties
        if a in where and b in where and _broken(tie, where[a], where[b])
    }
    misplaced = sum(not problem.serves[c, r] for c, (r, _) in where.items())
    return Measured(int(cost), [*excess, len(broken), misplaced])


def _time_warp(clock, path):
    time, excess = int(clock.lo[path[0]]), 0
    for tail, head in pairwise(path):
        time += int(clock.step[tail, head])
        excess += max(time - int(clock.hi[head]), 0)
        time = max(min(time, int(clock.hi[head])), int(clock.lo[head]))
    return excess


def _broken(tie, a, b):
    same = a[0] == b[0]
    return {Tie.TOGETHER: not same, Tie.APART: same, Tie.BEFORE: not same or a > b}[tie]


def wander(problem, rng, steps):
    """Routes that random relocations reach, drifting towards those with no excess."""
    routes = [list(range(r, problem.customers, problem.routes)) for r in range(problem.routes)]
    excess = float("inf")
    for _ in range(steps):
        moved = rng.sample(range(problem.customers), rng.choice((1, 1, 2)))
        trial = [[c for c in route if c not in moved] for route in routes]
        for c in moved:
            if not problem.optional[c] or rng.random() < 0.6:
                route = rng.choice(trial)
                route.insert(rng.randint(0, len(route)), c)
        measured = measure(problem, trial)
        yield trial, measured
        if sum(measured.excess) <= excess or rng.random() < 0.01:
            routes, excess = trial, sum(measured.excess)
