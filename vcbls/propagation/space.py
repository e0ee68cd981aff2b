"""The cells that stand for a model's terms."""

from __future__ import annotations

from collections.abc import Sequence

from vcbls.model.domain import Domain
from vcbls.model.model import Term, Var
from vcbls.propagation.store import Cell, Store


class _Cells(dict[Term, Cell]):
    """The cell of each term; those of constants are made when first asked for."""

    def __missing__(self, value: Term) -> Cell:
        assert not isinstance(value, Var), f"{value.name} is not a variable of this model"
        cell = self[value] = Cell(Domain.range(value, value), "")
        cell.lo = cell.hi = value  # a constant is never a missing bound
        return cell


class Space:
    """What a propagator is built from: a cell for each term, and the store that narrows them."""

    def __init__(self) -> None:
        self.store = Store()
        self.cell = _Cells()
        self._arrays: dict[int, tuple[Sequence[Term], list[Cell]]] = {}

    def cells(self, terms: Sequence[Term]) -> list[Cell]:
        cell = self.cell
        if len(terms) < 16:
            return [cell[term] for term in terms]
        # Many constraints may name one long array. The entry holds it, so its id is not reused.
        if id(terms) not in self._arrays:
            self._arrays[id(terms)] = terms, [cell[term] for term in terms]
        return self._arrays[id(terms)][1]
