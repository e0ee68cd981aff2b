"""Finding the kind of score table that a model allows, if any."""

from __future__ import annotations

from contextlib import suppress

from vcbls.model.model import Model
from vcbls.structures.reading.forms import Opaque
from vcbls.structures.structure import Obstacle, Structure
from vcbls.structures.tables import assignment, colouring, covering
from vcbls.structures.tables.choices import readings
from vcbls.structures.tables.inverses import inverse_of
from vcbls.structures.tables.network import Network

# With one of these a model is a tour or a schedule, whatever else it says.
_ORDERING = (
    "vcbls_circuit",
    "vcbls_subcircuit",
    "vcbls_cumulative",
    "vcbls_disjunctive",
    "vcbls_diffn",
)


def recognise(model: Model, obstacles: list[Obstacle]) -> Structure | None:
    """Each kind covers most of a model, so at most one applies."""
    if any(name.startswith(_ORDERING) for name in {c.name for c in model.constraints}):
        return None
    with suppress(Opaque):
        return covering.recognise(model)
    inverse = inverse_of(model)
    for choices in readings(model, list(inverse.tags) if inverse else ()):
        with suppress(Opaque):
            network = Network(model, choices, None if choices.rows else inverse)
            return (assignment if network.complete else colouring).recognise(network)
    return None
