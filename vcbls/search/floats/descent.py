"""The search of the free floats, for one assignment of the integers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from vcbls.engine import descent as engine
from vcbls.floats.forms import Floats
from vcbls.floats.order import Order
from vcbls.floats.ranges import Ranges, usual_size
from vcbls.kernels.descent.step import Phase, Problem, State
from vcbls.kernels.descent.tape import LANES
from vcbls.search.compiling import obtain
from vcbls.search.incumbent import Incumbent
from vcbls.search.timing import Stopwatch, seconds_left, timed
from vcbls.xla.kernel import put

_SLICE = 0.015  # seconds in one call of the kernel
_TERM_SECONDS, _VARIABLE_SECONDS = 1e-8, 4e-7  # in a step
_FARTHEST = 1e30
_PENALTIES = 10.0 ** np.array([0.3, 1, 0, 2, 0.5, 1.5, 3, 1])  # [lanes] the first ones
_PATIENCE = np.array([1, 1, 0.5, 2, 0.25, 1, 1, 3])  # [lanes] so that some end early


class Descent:
    def __init__(
        self, order: Order, values: Sequence[Any], incumbent: Incumbent, rng: np.random.Generator
    ) -> None:
        """`values` are those of the system that `order` is a part of. They need be no solution."""
        self.order, self._incumbent, self._rng = order, incumbent, rng
        self._length = len(values)
        self._values = [*values, *[0.0] * (len(order.system.variables) - len(values))]
        sign = {"minimize": 1, "maximize": -1, "satisfy": 0}[incumbent.model.sense]
        self._layout = layout = engine.Layout(self.order, sign)
        self._kernel, self._problem = engine.kernel(layout.size), layout.problem()
        self.step_seconds = _TERM_SECONDS * layout.work + _VARIABLE_SECONDS * layout.size
        self._slice = max(int(_SLICE / self.step_seconds), 1)  # steps
        ranges, free = Ranges.narrowed(self.order), self.order.free
        self._relaxed = [var for var in order.system.bounds if var.kind != "float"]
        self._radius = usual_size(self.order)
        # Each is [2, free]: what the kernel keeps, and where starts are drawn from.
        hard = np.array([self.order.system.bounds[var] for var in free]).reshape(-1, 2).T
        self.hard = hard.clip(-_FARTHEST, _FARTHEST)
        self._box = np.array([ranges.guessed(var, self._radius) for var in free]).reshape(-1, 2).T
        self._box = self._box.clip(*self.hard)
        self.converged = False
        """Whether a lane has reached a point at which no direction gains."""
        self.effort = 1.0
        """A factor on the steps that a lane may take."""

    @property
    def linear(self) -> bool:
        return self._layout.linear

    def ready(self) -> bool:
        """Waits for the kernel. False if the run is over."""
        incumbent = self._incumbent
        if not self._kernel.cached():
            with timed(incumbent.progress, "compiling", "jit_time"):
                obtain(self._kernel, incumbent)
            incumbent.progress.stage = "searching"
        return not incumbent.over()

    def advance(
        self, problem: Problem, state: State, steps: int, watch: Stopwatch, hurry: bool = False
    ) -> State:
        """Makes so many steps, unless every lane or the run ends first."""
        incumbent = self._incumbent
        clock = int(state.clock)
        end = clock + min(steps, incumbent.steps_left())
        while lanes := int((np.asarray(state.round.phase) != Phase.DONE).sum()):
            state = self._kernel(problem, state, np.int32(min(self._slice, end - clock)), hurry)
            made, clock = int(state.clock) - clock, int(state.clock)
            incumbent.count(made, made * lanes)
            watch.add(made * self.step_seconds)
            if clock >= end or incumbent.over():
                break
        return state

    def point_of(self, values: Sequence[Any]) -> Floats:
        """[free] the free floats of an assignment."""
        padded = [*values, *self._values[len(values) :]]
        return np.array([padded[var.index] for var in self.order.free], float)

    def scattered(self) -> Floats:
        """[free, lanes] starts: anywhere, at bounds, and near 0 at several magnitudes."""
        rng, (lo, hi) = self._rng, self._box[:, :, None]
        points = rng.uniform(lo, hi, (len(lo), LANES))
        ends = np.where(rng.random(points.shape) < 0.5, lo, hi)
        points = np.where(rng.random(points.shape) < (np.arange(LANES) == 1) * 0.7, ends, points)
        reach = 10 ** rng.uniform(-0.5, np.log10(self._radius), LANES)
        middle = np.clip(0, lo, hi)
        near = rng.uniform(np.maximum(lo, middle - reach), np.minimum(hi, middle + reach))
        wide = hi - lo >= min(self._radius, 100)
        return np.where(wide & (np.arange(LANES) % 2 == 0), near, points)

    def around(self, centre: Floats, keep: bool) -> Floats:
        """[free, lanes] starts: some with a few floats drawn anew, and some with all shaken."""
        rng, (lo, hi), count = self._rng, self._box[:, :, None], len(centre)
        size = np.minimum(hi - lo, 4 * max(np.abs(centre).max(initial=0), 1e-3))
        spread = 10 ** rng.uniform(-2, -0.5, LANES) * (1e-2 if keep else 1)
        points = centre[:, None] + spread * size * rng.standard_normal((count, LANES))
        if keep:
            points[:, :2] = centre[:, None]
        else:
            for lane, anew in zip(range(0, LANES, 2), self.scattered().T, strict=False):
                chosen = (rng.integers(count) + np.arange(rng.integers(1, 4))) % count
                points[:, lane] = centre
                points[chosen, lane] = anew[chosen]
        return points

    def run(self, points: Floats, seconds: float, hasty: bool) -> Iterator[list[Any]]:
        """Gives assignments, complete but unchecked, as the lanes end. It may be left early.

        After `seconds`, the lanes only make their rows tight. If it is `hasty`, it ends with the
        first lane that has converged, or that is tight after that time.
        """
        incumbent, free = self._incumbent, len(points)
        if not free:
            yield from self.completed(points[:, 0])
            return
        if not self.ready():
            return
        watch = Stopwatch(incumbent)
        problem, start = self.scaled(points.clip(*self.hard[:, :, None]))
        scale, seen = problem.scale[:free, None], np.zeros(LANES, bool)
        problem, state = put(problem), engine.begin(start, _PENALTIES)
        seconds = min(seconds, 0.85 * seconds_left(incumbent))
        enough = False
        while not (seen.all() or incumbent.over() or (hasty and enough)):
            state = self.advance(problem, state, self._slice, watch, watch.seconds > seconds)
            ended = (np.asarray(state.round.phase) == Phase.DONE) & ~seen
            seen |= ended
            self.converged |= bool((np.asarray(state.round.converged) & ended).any())
            enough = self.converged or (watch.seconds > seconds and ended.sum() > 0)
            # In order of cost, so that once one is taken the others are cheap to refuse.
            costs = np.array(state.last.values)[self._problem.first_row]
            ends = np.array(state.line.point)[:free] * scale
            for lane in sorted(np.flatnonzero(ended), key=lambda lane: costs[lane]):
                if not self._hopeless(costs[lane]):
                    yield from self.completed(ends[:, lane])

    def _hopeless(self, cost: float) -> bool:
        best = self._incumbent.cost if self._incumbent.optimising else None
        return best is not None and cost > best - 1e-12 * abs(best)

    def completed(self, point: Floats) -> Iterator[list[Any]]:
        """First with short decimals, if they are as near as the descent could come."""
        short = np.array([float(f"{x:.7g}") for x in point.round(12)])
        near = np.abs(short - point) <= 1e-11 * np.abs(point) + 1e-13
        tidy = np.where(near, short, point)
        for candidate in (tidy, point) if (tidy != point).any() else (point,):
            values = self._values.copy()
            for var, x in zip(self.order.free, candidate.clip(*self.hard).tolist(), strict=True):
                values[var.index] = x + 0.0  # which is never -0.0
            if self.order.complete(values):
                for var in self._relaxed:
                    values[var.index] = round(values[var.index])
                yield values[: self._length]

    def scaled(self, points: Floats) -> tuple[Any, Floats]:
        """The problem in units that suit these points, and the points in them [size, lanes]."""
        problem: Any = self._problem
        layout, free = self._layout, len(points)
        usual = np.median(np.abs(points), axis=1)
        width = np.minimum(np.diff(self._box, axis=0)[0], 8 * np.maximum(usual, usual.mean()) + 1)
        scale = np.ones(layout.size)
        scale[:free] = np.exp2(np.round(np.log2(np.maximum(width, 1e-12))))  # so that it is exact
        start, lo, hi = np.zeros((3, layout.size, LANES))
        lo[:free], hi[:free] = self.hard[:, :, None] / scale[:free, None]
        start[:free] = points / scale[:free, None]
        problem = problem._replace(scale=scale, lo=lo, hi=hi)

        # A random step changes a value by about its length times that of the gradient.
        nudge = 1e-6 * self._rng.standard_normal(start.shape) * (lo < hi)
        before, after = (self._node_values(problem, at) for at in (start, start + nudge))
        with np.errstate(all="ignore"):
            changes = np.nan_to_num(np.abs(after - before) / 1e-6, nan=0, posinf=0)
        slopes = np.sort(changes, axis=1)[:, -3]  # [nodes] few lanes may have a steeper one
        slopes = np.where(slopes > 1e-100, slopes, changes.max(axis=1))
        inverse = 1 / np.where(slopes > 1e-100, slopes, 1)
        row_scale, sharpness = problem.row_scale.copy(), problem.sharpness.copy()
        row_scale[: layout.rows] = inverse[layout.first_row :][: layout.rows]
        hinges, sums = np.array(layout.hinges, int).reshape(-1, 2).T
        sharpness[hinges] = inverse[sums]
        patience = (self.effort * _PATIENCE * (40 + 4 * free**0.5)).clip(5, 1e7).astype(np.int32)
        return problem._replace(row_scale=row_scale, sharpness=sharpness, patience=patience), start

    def _node_values(self, problem: Problem, points: Floats) -> Floats:
        state = self._kernel(problem, engine.begin(points, _PENALTIES), np.int32(1), False)
        return np.array(state.last.values)[len(points) :]
