"""The search for each kind of structure. Importing this needs JAX."""

from __future__ import annotations

from vcbls.search.structured import routes
from vcbls.search.structured.searcher import Searcher
from vcbls.structures.routes.routing import Routing
from vcbls.structures.structure import Structure


def searcher_for(structure: Structure) -> Searcher:
    assert isinstance(structure, Routing)
    return routes.searcher_for(structure)
