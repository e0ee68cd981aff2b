"""inverse: two permutations, each of which follows from the other."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import Any

from vcbls.constraints.context import Context, Meaning
from vcbls.constraints.natives.all_different import permutation
from vcbls.constraints.natives.counting import counted_group, loads
from vcbls.constraints.predicate import Claim, Function, Named, Predicate
from vcbls.constraints.roles import Definition, Derived, Implicit
from vcbls.graph.building.logic import FALSE
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Term, Var
from vcbls.model.terms import Terms, domain_of
from vcbls.propagation.native import Native
from vcbls.propagation.store import Cell, Store

# Propagation


class Inverse(Native):
    """The state is each cell's domain when its losses were last passed to the other side."""

    wakes_on = "domains"

    def filter(self, store: Store) -> bool:
        f, g, f_first, g_first = self.args
        if not f or not g:
            return False
        seen = self.state or (None, None)
        state = (
            _mirror(store, f, f_first, g, g_first, seen[0]),
            _mirror(store, g, g_first, f, f_first, seen[1]),
        )
        store.keep(self, state)
        return False


def _mirror(
    store: Store,
    cells: Sequence[Cell],
    first: int,
    others: Sequence[Cell],
    others_first: int,
    seen: list[tuple[int, int, Domain | None]] | None,
) -> list[tuple[int, int, Domain | None]]:
    last = others_first + len(others) - 1
    if seen is None:
        for cell in cells:
            store.within(cell, others_first, last)
    now = [(cell.lo, cell.hi, cell.shape) for cell in cells]
    store.work += 2 * len(cells)
    for place, (lo, hi, shape) in enumerate(now):
        old_lo, old_hi, old_shape = seen[place] if seen else (others_first, last, None)
        if seen and lo == old_lo and hi == old_hi and shape is old_shape:
            continue
        cell, old = cells[place], Domain.range(old_lo, old_hi)
        store.work += 40
        for value in (old & old_shape if old_shape else old) - cell.domain():
            store.work += 3
            store.remove(others[value - others_first], first + place)
        if lo == hi:
            store.fix(others[lo - others_first], first + place)
    return now


# Classification


def _functions(f: Terms, g: Terms, *_: int) -> list[Function]:
    return [(g, (f,)), (f, (g,))] if len(f) == len(g) else []


def oriented(definition: Definition) -> tuple[Any, ...]:
    """The arguments of an inverse, with the array that it computes in second place."""
    f, g, f_first, g_first = args = definition.constraint.args
    return args if definition.outputs[0] in g else (g, f, g_first, f_first)


def _image(definition: Definition, var: Var) -> Domain:
    f, g, f_first, g_first = oriented(definition)
    value = g.index(var) + g_first
    return Domain.of(i for i, term in enumerate(f, f_first) if value in domain_of(term))


def _group(constraint: Constraint, side: Terms) -> Implicit | None:
    f, g, f_first, g_first = constraint.args
    first = g_first if side is f else f_first
    inside = all(first <= d.lo <= d.hi < first + len(side) for d in map(domain_of, side))
    return counted_group(constraint, side, [], 1) if inside and len(f) == len(g) else None


def _tied_circuits(named: Named) -> Iterator[Derived]:
    """Two circuits tied by `successor[predecessor[i]] = i` for every i."""
    circuits = named["vcbls_circuit"] + named["vcbls_subcircuit"]
    if not 2 <= len(circuits) <= 64:
        return
    shifts: dict[Var, list[tuple[Var, int]]] = defaultdict(list)  # key = variable + shift
    for coefs, xs, c in (constraint.args for constraint in named["int_lin_eq"]):
        if coefs in ((1, -1), (-1, 1)):
            shifts[xs[0]].append((xs[1], c * coefs[0]))
            shifts[xs[1]].append((xs[0], c * coefs[1]))
    reads: dict[tuple[Var, int], list[tuple[Constraint, int]]] = defaultdict(list)
    for constraint in named["array_var_int_element"]:
        index, _, result = constraint.args
        if isinstance(result, int):
            for var, shift in [(index, 0), *shifts[index]]:
                reads[var, result].append((constraint, shift))

    def tie(f: tuple[Term, ...], g: tuple[Term, ...], first: int) -> list[Constraint] | None:
        """The elements that say f[g[j]] = j."""
        found = []
        for j, term in enumerate(g, first):
            domain = domain_of(term)
            if domain.lo < first or domain.hi >= first + len(f):
                return None
            if isinstance(term, int):
                if f[term - first] != j:
                    return None
                continue
            for element, shift in reads[term, j]:
                array = element.args[1]
                if all(
                    0 < v + shift <= len(array) and array[v + shift - 1] == f[v - first]
                    for v in domain
                ):
                    found.append(element)
                    break
            else:
                return None
        return found

    done = set()
    for a, b in permutations(circuits, 2):
        (f, first), (g, other_first) = a.args, b.args
        if (
            (b, a) not in done
            and len(f) == len(g)
            and first == other_first
            and (ties := tie(f, g, first))
        ):
            done.add((a, b))
            yield Derived.of(
                "vcbls_inverse", (f, g, first, first), a, ties + (tie(g, f, first) or [])
            )


# Lowering


def _lower(cx: Context, f: Terms, g: Terms, f_first: int, g_first: int) -> Meaning:
    """If f is a permutation, g[j] is the sum of the places at which f is j."""
    if len(f) != len(g):
        return Meaning([FALSE])
    places = loads(cx, f, range(1, len(f) + 1), range(g_first, g_first + len(g)))
    results = [
        (term, cx.nodes.shaped(place, 1, len(f)).shifted(f_first - 1))
        for value, (term, place) in enumerate(zip(g, places, strict=True), g_first)
        if not (
            isinstance(term, int) and 0 <= term - f_first < len(f) and f[term - f_first] == value
        )
    ]
    return Meaning(permutation(cx, f, g_first), results)


PREDICATES = (
    Predicate(
        "vcbls_inverse",
        "var int[], var int[], int, int",
        Inverse,
        _lower,
        solve=lambda cx, definition: _lower(cx, *oriented(definition)),
        functions=_functions,
        image=_image,
        claim=Claim(hardness=3, turn="first", scopes=(0, 1), group=_group),
        recognise=_tied_circuits,
    ),
)
