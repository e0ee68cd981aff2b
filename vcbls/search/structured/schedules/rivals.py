"""Choosing the search for a schedule, or letting two compete for it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from vcbls.model.model import Var
from vcbls.search.structured.schedules.priorities import ListSearch
from vcbls.search.structured.schedules.shop import ShopSearch
from vcbls.search.structured.searcher import Found, Searcher
from vcbls.structures.schedules.network import bound_together
from vcbls.structures.schedules.scheduling import Scheduling
from vcbls.structures.schedules.shop import shop_form
from vcbls.xla.kernel import Kernel

_CONTEST = 0.4  # of an episode
_HANDICAP = 0.03  # of the cost. A list by starts gains more from cooling


def searcher_for(scheduling: Scheduling) -> Searcher:
    problem = scheduling.problem
    if not scheduling.remainder and (form := shop_form(problem, scheduling.first)):
        shop = ShopSearch(scheduling, form)
        plain = all(resource.setup is None for resource in problem.resources)
        return shop if plain else Rivals(ListSearch(scheduling), shop)
    if len(bound_together(problem)) > 1:
        return Rivals(ListSearch(scheduling), ListSearch(scheduling, grouped=True))
    return ListSearch(scheduling)


class Rivals:
    """Two searches begin an episode, and the one that is ahead ends it.

    Loose maximal lags suit a list by starts, and tight ones a list by groups. Set-up times suit
    tabu search, unless it often pays to put a short task between two others.
    """

    def __init__(self, usual: Searcher, special: Searcher) -> None:
        self.rivals = [usual, special]
        self.step_seconds, self.ample_steps = special.step_seconds, usual.ample_steps
        self.kernels: Sequence[Kernel] = [*usual.kernels, *special.kernels]
        self._running = self.rivals

    def fork(self) -> Rivals:
        return Rivals(*(rival.fork() for rival in self.rivals))

    def restart(self, near: Mapping[Var, int], seed: int) -> None:
        self._running = self.rivals
        for rival in self.rivals:
            rival.restart(near, seed)
            rival.run(1, 0)

    def run(self, steps: int, cooled: float) -> int:
        if cooled > _CONTEST and len(self._running) > 1:
            usual, special = (rival.found() for rival in self.rivals)
            allowed = special.cost + _HANDICAP * abs(special.cost)
            self._running = [self.rivals[usual[:2] > (special.violation, allowed)]]
        return sum(rival.run(-(-steps // len(self._running)), cooled) for rival in self._running)

    def found(self) -> Found:
        return min((rival.found() for rival in self.rivals), key=lambda found: found[:2])
