"""Finding the kind of score table that a model allows, if any."""

from __future__ import annotations

from vcbls.model.model import Model
from vcbls.structures.structure import Obstacle, Structure
from vcbls.structures.tables import assignment, colouring, covering


def recognise(model: Model, obstacles: list[Obstacle]) -> Structure | None:
    """Each kind covers a whole model, so at most one applies."""
    return covering.recognise(model) or colouring.recognise(model) or assignment.recognise(model)
