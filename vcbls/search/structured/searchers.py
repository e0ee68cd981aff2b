"""The search for each kind of structure. Importing this needs JAX."""

from __future__ import annotations

from vcbls.search.structured import routes
from vcbls.search.structured.schedules.priorities import ListSearch
from vcbls.search.structured.schedules.shop import ShopSearch
from vcbls.search.structured.searcher import Searcher
from vcbls.structures.routes.routing import Routing
from vcbls.structures.schedules.scheduling import Scheduling
from vcbls.structures.schedules.shop import shop_form
from vcbls.structures.structure import Structure


def searcher_for(structure: Structure) -> Searcher:
    if isinstance(structure, Scheduling):
        form = None if structure.remainder else shop_form(structure.problem, structure.first)
        return ShopSearch(structure, form) if form else ListSearch(structure)
    assert isinstance(structure, Routing)
    return routes.searcher_for(structure)
