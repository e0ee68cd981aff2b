"""A *structure* is a part of a model that has a better representation than its variables."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

from vcbls.model.model import Var
from vcbls.structures.reading.remainder import Remainder


class Structure(Protocol):
    """All of it is host code. `search.structured` has the search for each kind."""

    kind: str
    """Its heading in an explanation, such as "Routes"."""
    decisions: int
    """How many customers, tasks or the like it arranges."""
    remainder: Remainder
    """What it leaves to the graph."""

    def first_values(self) -> list[int] | None:
        """A quick attempt at the model's variables, for the time before a kernel is ready."""

    def describe(self, name: Callable[[Var], str]) -> Iterator[tuple[str, str]]:
        """What it covers, as the rows of a table."""


class Obstacle(NamedTuple):
    """Why a part of a model nearly has a structure's form."""

    sentence: str  # with {} for the variable
    var: Var
