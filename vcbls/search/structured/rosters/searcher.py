"""The search on a roster: the schedule of its prices."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from vcbls.kernels.rosters import exchange, step, tables
from vcbls.model.model import Var
from vcbls.search.structured.rest import lay_out_rest, padded
from vcbls.search.structured.rosters.corridors import Planner
from vcbls.search.structured.rosters.layout import Layout, roster_dtype
from vcbls.search.structured.searcher import Found
from vcbls.structures.rosters.roster import Roster
from vcbls.xla.kernel import Kernel, put

Schedule = tuple[float, float, float]


@dataclass(frozen=True)
class Tuning:
    """From runs of a few seconds on rosters of 28 to 182 days.

    A schedule has its values at the start of an episode, after the warm-up, and at the end. The
    warm-up is stiff so that the multipliers, whose steps grow with the stiffness, settle quickly.
    """

    stiffness: Schedule = (0.2, 0.007, 0.25)  # in units of the covers' steepest slope
    rate: Schedule = (0.5, 0.4, 0.015)  # of the multipliers, in a sweep over the rows
    noise: Schedule = (0.5, 0.5, 0.1)  # in units of the smallest cost, as is the next
    heat: Schedule = (0.3, 0.3, 0.1)
    warm_up: float = 0.2  # share of an episode
    exchanges: float = 0.1
    ample_sweeps: int = 20_000


TUNING = Tuning()


class RosterSearch:
    def __init__(self, roster: Roster, tuning: Tuning = TUNING) -> None:
        self.roster, self.tuning = roster, tuning
        self.layout = layout = Layout(roster)
        problem, self._rows = layout.problem, len(roster.feed)
        rest = lay_out_rest(roster.remainder) if roster.remainder else None
        self._sizes = (1, 1) if rest is None else (len(rest.source), len(rest.rows))
        self._dtype = roster_dtype(roster)
        self._planner = Planner(layout)
        self.restart({}, 0)
        kernel = Kernel(
            step.run,
            *(problem, rest, self._settings(0), self.state, np.int32(0)),
            static={"form": step.Form(layout.nodes, self._planner.lanes, layout.bent)},
            x64=self._dtype == np.int64,
        )
        self.kernels: Sequence[Kernel] = [kernel]
        self._tables = put((problem, rest))
        arcs = len(roster.automata.option) / self._rows
        self.step_seconds = 1e-5 + 2e-8 * arcs + 3e-8 * roster.remainder.size
        self.ample_steps = tuning.ample_sweeps * self._rows

    def fork(self) -> RosterSearch:
        return copy.copy(self)

    def restart(self, near: Mapping[Var, int], seed: int) -> None:
        roster, layout = self.roster, self.layout
        self._rng = np.random.default_rng(seed)
        path = roster.adopt(near, self._rng)
        yields, cover = roster.tally(path)
        start = tables.Roster(
            padded(path + 1, (layout.rows, layout.days), np.int32),
            padded(yields[:, 0], layout.rows, np.int32),
            padded(yields[:, 1:], (layout.rows, layout.counters), np.int32),
            padded(cover, (layout.covers, layout.days), np.int32),
        )
        free = roster.remainder.inputs(self._rng, near) if roster.remainder else [0]
        inputs, excess = padded(free, self._sizes[0], self._dtype), np.zeros(self._sizes[1], "f4")
        self.state = step.State(
            step.Point(start, inputs, excess, self._dtype(0), np.int32(0)),
            step.Best(start.path, inputs, np.float32(np.inf), self._dtype(0)),
            multiplier=np.zeros(start.cover.shape, np.float32),
            fee=np.zeros(start.counter.shape, np.float32),
            pressure=np.ones(start.counter.shape, np.float32),
            weight=excess + np.float32(layout.coarse),
            time=np.int32(0),
            dice=np.int32(seed),
        )

    def run(self, steps: int, cooled: float) -> int:
        settings = self._settings(cooled)
        self.state = self.kernels[0](*self._tables, settings, self.state, np.int32(steps))
        swaps = int(steps * self.tuning.exchanges)
        return steps - swaps + swaps * exchange.LANES

    def found(self) -> Found:
        roster, (path, inputs, violation, cost) = self.roster, map(np.asarray, self.state.best)
        path = path[: self._rows, : roster.feed.shape[-1]] - 1
        free = inputs[: len(roster.remainder.sources)] if roster.remainder else None
        return Found(
            float(violation), int(cost) + roster.constant, lambda: roster.values(path, free)
        )

    def _settings(self, cooled: float) -> step.Settings:
        tuning, layout = self.tuning, self.layout

        def now(knots: Schedule, unit: float) -> np.float32:
            return np.float32(
                unit * np.exp(np.interp(cooled, (0, tuning.warm_up, 1), np.log(knots)))
            )

        return step.Settings(
            self._planner.corridors(np.asarray(self.state.pressure), self._rng),
            now(tuning.stiffness, layout.coarse),
            now(tuning.rate, 1 / self._rows),
            now(tuning.noise, layout.grain),
            now(tuning.heat, layout.grain),
            np.float32(layout.grain),
            np.float32(tuning.exchanges),
        )
