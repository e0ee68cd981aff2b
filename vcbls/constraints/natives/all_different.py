"""all_different, with and without excepted values."""

from __future__ import annotations

from collections.abc import Container
from itertools import combinations

from vcbls.constraints.context import Context, Meaning
from vcbls.constraints.natives.counting import counted_group, occurrences
from vcbls.constraints.predicate import Claim, Predicate
from vcbls.constraints.roles import Implicit, Kept
from vcbls.graph.building.logic import Formula, at_most, negation
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Term, Var
from vcbls.model.terms import Terms, domain_of, variables_in
from vcbls.propagation.native import Native
from vcbls.propagation.store import Cell, Store, Unsatisfiable

_PIGEONHOLES = 64  # the most open cells, and values in each, for which values are counted
_EXCEPTED = 64  # the most excepted values of an implicit all_different_except
_NOTHING = Domain(())

# Propagation


class AllDifferent(Native):
    """The state is the cells whose values have not yet been taken from the others."""

    wakes_on = "fixing"

    def filter(self, store: Store) -> bool:
        exempt = self.args[1] if len(self.args) > 1 else ()
        return len(self._eliminate(store, exempt)) <= 1

    def _eliminate(self, store: Store, exempt: Container[int] = ()) -> list[Cell]:
        pending = self.args[0] if self.state is None else self.state
        rest = [cell for cell in pending if cell.lo != cell.hi]
        taken = [cell.lo for cell in pending if cell.lo == cell.hi and cell.lo not in exempt]
        if not taken and self.state is not None:
            return rest
        store.keep(self, rest)
        if len(set(taken)) < len(taken):
            raise Unsatisfiable
        store.work += len(rest) * min(len(taken), 4)
        if len(taken) > 4:
            gone = Domain.of(taken)
            for cell in rest:
                store.restrict(cell, cell.domain() - gone)
        else:
            for value in taken:
                for cell in rest:
                    store.remove(cell, value)
        if not exempt and len(rest) <= _PIGEONHOLES:
            _count_values(store, rest)
        return rest


def _count_values(store: Store, cells: list[Cell]) -> None:
    """With no value to spare, a value that only one cell can take goes to that cell."""
    if not cells:
        return
    base = min(cell.lo for cell in cells)
    if max(cell.hi for cell in cells) - base > 4 * _PIGEONHOLES:
        return
    masks = []
    once = twice = 0
    for cell in cells:
        mask = 0
        for lo, hi in cell.domain().intervals:
            mask |= (2 << hi - base) - (1 << lo - base)
        masks.append(mask)
        twice |= once & mask
        once |= mask
    store.work += 10 * len(cells)
    if once.bit_count() < len(cells):
        raise Unsatisfiable
    if once.bit_count() == len(cells) and once != twice:
        for cell, mask in zip(cells, masks, strict=True):
            if only := mask & ~twice:
                store.fix(cell, base + only.bit_length() - 1)


# Classification


def _group(constraint: Constraint, xs: Terms) -> Implicit | None:
    excepted = constraint.args[1] if len(constraint.args) > 1 else _NOTHING
    if excepted.size > _EXCEPTED:
        return None
    return counted_group(constraint, xs, [(value, 0, len(xs)) for value in excepted], 1)


def _always_distinct(terms: tuple[Term, ...], permutation_of: dict[Var, int]) -> bool:
    """Whether the terms differ in every state that satisfies the implicit constraints."""
    variables = variables_in(terms)
    owners = {permutation_of.get(var) for var in variables}
    if len(set(terms)) < len(terms) or len(owners) > 1 or None in owners:
        return False
    constants = Domain.of(term for term in terms if not isinstance(term, Var))
    return not constants or not any(var.domain & constants for var in variables)


def _implied(soft: list[Constraint], kept: Kept) -> list[Constraint]:
    return [c for c in soft if _always_distinct(c.args[0], kept.permutation_of)]


# Lowering


def distinct(cx: Context, xs: Terms, excepted: Domain = _NOTHING) -> list[Formula]:
    logic = cx.logic
    if _always_distinct(xs, cx.permutation_of):
        return []
    counts = occurrences(cx, xs)
    if counts is not None:
        once = at_most(1)
        return [logic.test(count, once) for value, count in counts.items() if value not in excepted]
    return [
        logic.any_of(
            (negation(logic.equal(cx.value(x), cx.value(y))), cx.within(x, excepted, False))
        )
        for x, y in combinations(xs, 2)
        if domain_of(x) & domain_of(y)
    ]


def _lower(cx: Context, xs: Terms, excepted: Domain = _NOTHING) -> Meaning:
    return Meaning(distinct(cx, xs, excepted))


def permutation(cx: Context, xs: Terms, first: int) -> list[Formula]:
    places = Domain.range(first, first + len(xs) - 1)
    return [cx.within(x, places) for x in xs] + distinct(cx, xs)


PREDICATES = (
    Predicate(
        "vcbls_all_different",
        "var int[]",
        AllDifferent,
        _lower,
        claim=Claim(hardness=2, group=_group),
        implied=_implied,
    ),
    Predicate(
        "vcbls_all_different_except",
        "var int[], set",
        AllDifferent,
        _lower,
        claim=Claim(hardness=1, group=_group),
    ),
)
