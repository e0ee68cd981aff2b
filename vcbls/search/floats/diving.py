"""Moves of the integers, each judged with the best floats for it.

Each lane changes an integer or two of the present assignment, and relaxes some others. It then
*dives*: it descends, rounds some of those that came out fractional, and descends again.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vcbls.engine import descent as engine
from vcbls.floats.forms import Floats
from vcbls.kernels.descent.tape import LANES
from vcbls.search.floats.descent import Descent
from vcbls.search.incumbent import Incumbent
from vcbls.search.timing import Stopwatch, charge

_ROUNDS = 3  # of multipliers in one descent: its merit is near the optimum long before its point
_HOST_STEPS = 100  # what the work between two descents counts as
_PENALTY = 3.0
_FEASIBLE = 3e-3  # in the problem's scale
_RETRIES = 3  # of a descent that has not come so near
_WHOLE = 0.02  # so near an integer, a value counts as one
_WARMTH = 0.003  # of the cost: by about so much a move may be worse
# The ways in which integers step, and the share of the others that are relaxed.
_WAYS = ((1,), (-1,), (1, -1))
_KINDS = [(ways, share) for share in (0, 0.1, 0.3, 1) for ways in _WAYS]
_PRIORS = np.array([1 / (1 + 30 * share) for _, share in _KINDS]) * np.tile([1, 1, 2], 4)


@dataclass
class _Dive:
    lo: Floats  # [integers]
    hi: Floats  # [integers]
    point: Floats  # [size] scaled
    multipliers: Floats  # [rows]
    leeway: float  # by how much it may be worse than the present assignment
    origin: Floats  # [integers] the assignment that it began from
    cost: float = math.inf  # of that
    kind: int = 0
    retries: int = 0


class Diver:
    def __init__(
        self,
        descent: Descent,
        followers: Container[object],
        incumbent: Incumbent,
        rng: np.random.Generator,
    ) -> None:
        """The `descent` is that of a relaxation."""
        self._descent, self._incumbent, self._rng = descent, incumbent, rng
        self._integers = np.flatnonzero([var.kind != "float" for var in descent.order.free])
        self._lo, self._hi = descent.hard[:, self._integers]  # [integers] each
        follows = np.array([descent.order.free[k] in followers for k in self._integers], bool)
        self._follows = follows & ~follows.all()  # [integers] these are relaxed in every move
        self._cost = math.inf  # of the present assignment
        self._gains = np.zeros(len(_KINDS))  # how often each has gained of late
        self._again: list[Floats] = []  # [integers] changes that gained, but were overtaken
        self._tried: set[int] = set()  # hashes of the bounds that dives have begun with
        self._repeats = 0  # moves for which no new ones were found
        self._seen: set[bytes] = set()  # the assignments that dives have ended at

    def run(self, values: list[Any], solved: bool, seconds: float) -> Iterator[list[Any]]:
        """Gives assignments that promise to beat the best. `values` may be that best."""
        descent, incumbent, integers = self._descent, self._incumbent, self._integers
        if not len(integers) or not descent.ready():
            return
        watch, here = Stopwatch(incumbent), descent.point_of(values)
        problem, _ = descent.scaled((descent.around(here, keep=False) + descent.scattered()) / 2)
        problem = problem._replace(patience=np.full(LANES, problem.patience[0] // 3, np.int32))
        scale, point = problem.scale[: len(here)], np.zeros(len(problem.scale))
        point[: len(here)] = here / scale
        first, multipliers = here[integers], np.zeros(len(problem.row_scale))
        present = _Dive(first, first, point, multipliers, 0, first)
        if solved and incumbent.cost is not None:
            self._cost = incumbent.cost
        dives = [self._move(present) for _ in range(LANES)]
        while watch.seconds < seconds and self._repeats < 2 * LANES and not incumbent.over():
            estimates, violations = self._descend(problem, dives, watch)
            for lane in np.argsort(estimates).tolist():
                dive, cost = dives[lane], estimates[lane]
                point = dive.point[: len(here)] * scale
                self._note(dive, cost)
                if cost < self._cost + dive.leeway and dive.retries <= _RETRIES:
                    dive.retries = dive.retries + 1 if violations[lane] > _FEASIBLE else 0
                    if dive.retries or self._round(point[integers], dive):
                        continue
                    if cost > self._cost - 1e-4 * abs(cost):
                        # Handed on and on, those of rows that say the same would drift apart.
                        dive.multipliers = present.multipliers
                    present, self._cost, point[integers] = dive, cost, dive.lo
                    if self._promising(dive):
                        yield from descent.completed(point)
                    if incumbent.cost is None:
                        self._cost = math.inf  # it has not proved to be a solution
                dives[lane] = self._move(present)

    def _descend(self, problem: Any, dives: list[_Dive], watch: Stopwatch) -> tuple[Floats, Floats]:
        """[lanes] about the least cost of each dive, and its violation."""
        integers, unit = self._integers, problem.scale[self._integers, None]
        problem.lo[integers] = np.stack([dive.lo for dive in dives], 1) / unit
        problem.hi[integers] = np.stack([dive.hi for dive in dives], 1) / unit
        points = np.stack([dive.point for dive in dives], 1).clip(problem.lo, problem.hi)
        penalties = _PENALTY * 4.0 ** np.array([dive.retries for dive in dives])
        state = engine.begin(points, penalties)
        state.round.multipliers[:] = np.stack([dive.multipliers for dive in dives], 1)
        state = self._descent.advance(problem, state, _ROUNDS * (problem.patience[0] + 3), watch)
        charge(self._incumbent, watch, _HOST_STEPS)
        points, multipliers = np.array(state.line.point), np.array(state.round.multipliers)
        for lane, dive in enumerate(dives):
            dive.point, dive.multipliers = points[:, lane], multipliers[:, lane]
        with np.errstate(over="ignore"):
            estimates = np.array(state.round.estimate) / problem.row_scale[0]
        estimates[~np.isfinite(estimates)] = math.inf
        return estimates, np.array(state.round.violation)

    def _promising(self, dive: _Dive) -> bool:
        best, key = self._incumbent.cost, (dive.lo + 0.0).tobytes()
        new = key not in self._seen
        self._seen.add(key)
        return new and (best is None or self._cost < best + 1e-4 * abs(best))

    def _note(self, dive: _Dive, cost: float) -> None:
        self._gains[dive.kind] *= 0.95
        if cost + 1e-4 * abs(cost) < dive.cost and (dive.lo == dive.hi).all():
            self._gains[dive.kind] += 1
            if cost >= self._cost + dive.leeway:
                self._again.append(dive.lo - dive.origin)

    def _move(self, present: _Dive) -> _Dive:
        rng, values = self._rng, present.lo
        dive = replace(present, lo=self._lo.copy(), hi=self._hi.copy(), origin=values, retries=0)
        dive.cost = self._cost
        if self._cost == math.inf:
            return dive
        dive.leeway = _WARMTH * abs(self._cost) * rng.exponential()
        weights = _PRIORS * (0.3 + self._gains)
        for _ in range(8):
            dive.kind = int(rng.choice(len(_KINDS), p=weights / weights.sum()))
            if self._again:
                moved = (values + self._again.pop(0)).clip(self._lo, self._hi)
                dive.lo, dive.hi = self._bounds(moved, (), 0)
            else:
                dive.lo, dive.hi = self._bounds(values, *_KINDS[dive.kind])
            if (key := hash((np.stack([dive.lo, dive.hi]) + 0.0).tobytes())) not in self._tried:
                break
        else:
            self._repeats += 1
        self._tried.add(key)
        return dive

    def _bounds(self, values: Floats, ways: tuple[int, ...], share: float) -> tuple[Floats, Floats]:
        rng, count = self._rng, len(values)
        # Neighbours in an array often belong together.
        ranks = rng.permutation(count) if rng.random() < 0.5 else np.arange(count)
        relaxed = self._follows | ((ranks - rng.integers(count)) % count < share * count)
        lo, hi = np.where(relaxed, self._lo, values), np.where(relaxed, self._hi, values)
        # Few may be able to go up, or down, so each is drawn from those that are.
        for way in ways:
            room = values < self._hi if way > 0 else values > self._lo
            able = np.flatnonzero(room & ~self._follows)
            for k in rng.choice(able, min(len(able), 1)):
                near, far = (lo, hi) if way > 0 else (hi, lo)
                near[k] = values[k] + way
                far[k] = way * max(way * far[k], way * near[k])
        return lo, hi

    def _round(self, values: Floats, dive: _Dive) -> bool:
        """Fixes some of the relaxed integers. False if none was left."""
        relaxed, rng = np.flatnonzero(dive.lo < dive.hi), self._rng
        parts = values[relaxed] % 1
        broken = relaxed[(parts > _WHOLE) & (parts < 1 - _WHOLE)]
        if not len(broken):
            dive.lo[relaxed] = dive.hi[relaxed] = values[relaxed].round()
            return bool(len(relaxed))
        if not self._follows[broken].all():
            broken = broken[~self._follows[broken]]
        elif rng.random() < 0.7:
            # Most are free to take any value, and ask least of the floats at their lower one.
            dive.lo[relaxed] = dive.hi[relaxed] = np.floor(values[relaxed] + _WHOLE)
            return True
        # Upwards is the safer way, since an integer mostly buys room for floats. The others may
        # then fall to 0 on their own.
        urge = values[broken] % 1 + rng.normal(0, 0.15, len(broken))
        chosen = broken[np.argsort(-urge)[: -(-len(broken) // 4)]]
        up = (values[chosen] % 1) ** 0.5 > rng.uniform(0, 0.8, len(chosen))
        dive.lo[chosen] = dive.hi[chosen] = np.floor(values[chosen]) + up
        return True
