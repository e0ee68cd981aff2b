"""The default search: workers that run episodes of many members, and share what they find."""

from __future__ import annotations

from functools import partial

from vcbls.classify import Policy
from vcbls.presolve import Simplified
from vcbls.search.incumbent import Incumbent
from vcbls.search.portfolio.preparation import Preparation
from vcbls.search.portfolio.rounds import Contender, take_turns
from vcbls.search.portfolio.structured import StructureWorker, structures_of
from vcbls.search.portfolio.walks import Walks, WalkWorker
from vcbls.search.timing import begin_searching, timed

_HURRIED_SECONDS = 4  # with less time than this, a dive's solution may be the only one


def search(simplified: Simplified, policy: Policy, incumbent: Incumbent) -> None:
    walks = Walks(Preparation(simplified, policy, incumbent))
    with timed(incumbent.progress, "building", "init_time"):
        # A structure is an implicit constraint that also defines what follows from it.
        wanted = policy.implicit and policy.one_way
        structures = structures_of(simplified, incumbent) if wanted else []
        for structure in structures if not incumbent.warm_start else ():
            structure.open()
    if not structures:
        if workers := walks.workers():
            begin_searching(incumbent)
            incumbent.together([worker.run for worker in workers])
        return
    trusted = any(structure.trusted for structure in structures)
    whole = any(structure.sufficient for structure in structures)
    if incumbent.cost is None and (not whole or incumbent.compile_time_left() < _HURRIED_SECONDS):
        walks.open()

    def contenders(number: int) -> list[Contender]:
        own = [StructureWorker(structure, number) for structure in structures]
        return [*own, WalkWorker(walks, number, merit=0.3 if trusted else 1)]

    numbers = range(incumbent.options.workers)
    incumbent.together([partial(take_turns, contenders(number), incumbent) for number in numbers])
