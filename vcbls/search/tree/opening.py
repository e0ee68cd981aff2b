"""The search on the host that comes before JAX is loaded, and fills the wait for a kernel."""

from __future__ import annotations

from collections.abc import Iterator

from vcbls.model.model import Phase
from vcbls.presolve import Simplified, Unsatisfiable
from vcbls.presolve.backtracking import WORK_PER_SECOND, Backtracker
from vcbls.presolve.simplified import collector_paused
from vcbls.search.incumbent import Incumbent

LARGE = 30_000
"""Constraints: above this, one way down takes longer than the compiled search does to start."""


class Opening:
    def __init__(self, whole: Simplified, incumbent: Incumbent) -> None:
        self.whole, self.incumbent = whole, incumbent
        self._steps = self._search() if len(whole.model.constraints) <= LARGE else iter(())

    def run(self, seconds: float, until_solved: bool = False) -> None:
        """Goes on for that long, by its count of work."""
        incumbent = self.incumbent
        with collector_paused():
            while seconds > 0 and not incumbent.over():
                if until_solved and incumbent.cost is not None:
                    break
                seconds -= next(self._steps, seconds)
        incumbent.flush()

    def _search(self) -> Iterator[float]:
        """Tries the annotations and plain orders in turn, ever longer. Gives each node's time."""
        incumbent, model = self.incumbent, self.whole.model
        try:
            backtracker = Backtracker(model)
        except Unsatisfiable:
            incumbent.exhausted()
            return
        annotated = not incumbent.options.free
        declared = tuple(var for var in model.variables if not var.introduced)
        decisions = tuple(model.decisions if annotated else ()) or declared
        orders = [model.phases] if annotated and model.phases else []
        for rules in (("dom_w_deg", "min"), ("smallest", "min"), ("input_order", "max")):
            orders.append([Phase(decisions, *rules)])
        prefer = self.whole.project(incumbent.warm_start)
        length = 0.08 + len(model.constraints) / 100_000
        while True:
            for phases in orders:
                left, work = length, backtracker.work
                for values in backtracker.search(phases, prefer=prefer):
                    if values is not None:
                        restored = self.whole.restore(values)
                        incumbent.offer_values(restored.copy, incumbent.cost_of(restored))
                    backtracker.demand(incumbent.target)
                    seconds, work = (backtracker.work - work) / WORK_PER_SECOND, backtracker.work
                    yield seconds
                    if (left := left - seconds) < 0:
                        break
                else:
                    if backtracker.complete:
                        incumbent.rule_out(backtracker.target)
                    return
            length *= 2
