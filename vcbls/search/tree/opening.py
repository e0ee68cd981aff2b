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
_STEP = 0.01  # seconds between two looks at the clock


class Opening:
    def __init__(self, whole: Simplified, incumbent: Incumbent) -> None:
        self.whole, self.incumbent = whole, incumbent
        self._steps = self._search() if len(whole.model.constraints) <= LARGE else iter(())

    def run(self, seconds: float, until_solved: bool = False) -> None:
        """Goes on for that long, by its count of work."""
        incumbent = self.incumbent
        with collector_paused():
            for _ in range(max(round(seconds / _STEP), 1)):
                if incumbent.over() or (until_solved and incumbent.cost is not None):
                    break
                if next(self._steps, None) is None:
                    break
        incumbent.flush()

    def _search(self) -> Iterator[bool]:
        """Tries the annotations and some plain orders in turn, each for longer than the last."""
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
        step, steps = int(_STEP * WORK_PER_SECOND), 8 + len(model.constraints) // 1000
        pause = backtracker.work + step
        while True:
            for phases in orders:
                left = steps
                for values in backtracker.search(phases, prefer=prefer):
                    if values is not None:
                        restored = self.whole.restore(values)
                        incumbent.offer_values(restored.copy, incumbent.cost_of(restored))
                    backtracker.demand(incumbent.target)
                    if backtracker.work >= pause or (values is not None and incumbent.over()):
                        pause, left = backtracker.work + step, left - 1
                        yield True
                        if not left:
                            break
                else:
                    if backtracker.complete:
                        incumbent.rule_out(backtracker.target)
                    return
            steps *= 2
