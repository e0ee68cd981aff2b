"""The search for each kind of structure. Importing this needs JAX."""

from __future__ import annotations

from vcbls.search.structured import routes
from vcbls.search.structured.rosters.searcher import RosterSearch
from vcbls.search.structured.schedules import rivals
from vcbls.search.structured.searcher import Searcher
from vcbls.search.structured.tables import searchers as tables
from vcbls.structures.rosters.roster import Roster
from vcbls.structures.routes.routing import Routing
from vcbls.structures.schedules.scheduling import Scheduling
from vcbls.structures.structure import Structure


def searcher_for(structure: Structure) -> Searcher:
    if isinstance(structure, Scheduling):
        return rivals.searcher_for(structure)
    if isinstance(structure, Routing):
        return routes.searcher_for(structure)
    if isinstance(structure, Roster):
        return RosterSearch(structure)
    return tables.searcher_for(structure)
