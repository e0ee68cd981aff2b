"""The default search: workers that run episodes of many members, and share what they find."""

from __future__ import annotations

from functools import partial

from vcbls.classify import Policy
from vcbls.presolve import Simplified
from vcbls.search.incumbent import Incumbent
from vcbls.search.portfolio.general import General
from vcbls.search.portfolio.preparation import Preparation
from vcbls.search.portfolio.rounds import Contender, take_turns
from vcbls.search.portfolio.walks import Walks
from vcbls.search.timing import timed
from vcbls.search.tree.opening import Opening
from vcbls.search.tree.workshop import Workshop

_TINY = 300  # constraints: the host may well finish such a model before JAX could be loaded
_OPENING_SECONDS = 0.03
_HURRIED_SECONDS = 4  # with less time than this, the host's solution may be the only one
_LOADING_SECONDS = 1  # and with less than this, it will be


def search(simplified: Simplified, policy: Policy, incumbent: Incumbent) -> None:
    opening = Opening(incumbent.whole, incumbent)
    walks = Walks(Preparation(simplified, policy, incumbent), opening)
    workshop, numbers = Workshop(incumbent.whole, incumbent), range(incumbent.options.workers)
    generals = [General(walks, workshop, number) for number in numbers]
    hurried = incumbent.compile_time_left() < _HURRIED_SECONDS
    if len(incumbent.whole.model.constraints) <= _TINY:
        with timed(incumbent.progress, "building", "init_time"):
            opening.run(_OPENING_SECONDS)
    if not hurried:
        generals[0].open()
    if incumbent.over():
        return
    # Imported late: most small models have ended by now.
    from vcbls.search.portfolio.structured import StructureWorker, structures_of

    with timed(incumbent.progress, "building", "init_time"):
        # A structure is an implicit constraint that also defines what follows from it.
        wanted = policy.implicit and policy.one_way
        structures = structures_of(simplified, incumbent) if wanted else []
        for structure in structures if not incumbent.warm_start else ():
            structure.open()
        if hurried:
            hopeless = incumbent.time_left() < _LOADING_SECONDS
            opening.run(10 * _LOADING_SECONDS if hopeless else 0.36, until_solved=not hopeless)
    if hurried:
        generals[0].open()
    if any(structure.trusted for structure in structures):
        for general in generals:
            general.stand_back()
    if not structures:
        incumbent.together([general.run for general in generals])
        return

    def contenders(number: int) -> list[Contender]:
        return [*(StructureWorker(each, number) for each in structures), generals[number]]

    incumbent.together([partial(take_turns, contenders(number), incumbent) for number in numbers])
