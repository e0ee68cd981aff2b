"""Finding every structure in a simplified model."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from vcbls.model.model import Model
from vcbls.presolve.simplified import collector_paused
from vcbls.structures.rosters import recognition as rosters
from vcbls.structures.routes import routing
from vcbls.structures.schedules import scheduling
from vcbls.structures.structure import Obstacle, Structure
from vcbls.structures.tables import recognition as tables

# Each takes the model and a list to which it adds obstacles, and gives its structure or None.
_RECOGNISERS = (routing.recognise, scheduling.recognise, tables.recognise, rosters.recognise)


class Recognised(NamedTuple):
    structures: list[Structure]
    obstacles: list[Obstacle]


@collector_paused()
def recognise(model: Model, over: Callable[[], bool] = lambda: False) -> Recognised:
    """Once the run is `over`, no further kind is looked for."""
    obstacles: list[Obstacle] = []
    found = [recogniser(model, obstacles) for recogniser in _RECOGNISERS if not over()]
    return Recognised([each for each in found if each is not None], list(dict.fromkeys(obstacles)))
