"""Telling which variables are times, which are chosen, and which follow from those."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from vcbls.constraints.catalogue import PREDICATES
from vcbls.model.model import Constraint, Model, Term, Var
from vcbls.model.terms import domain_of, is_binary, variables_in
from vcbls.structures.reading.definitions import Definitions, result_of
from vcbls.structures.schedules.recognition.optional import GuardedBounds, Optionals
from vcbls.structures.schedules.recognition.pairs import Pairs

_DISJUNCTIVE = ("vcbls_disjunctive", "vcbls_disjunctive_strict")
_DIFFN = ("vcbls_diffn", "vcbls_diffn_nonstrict")
_TESTS = ("int_lin_eq_reif", "int_lin_ne_reif", "set_in_reif", "vcbls_table")
_MOST_ROWS = 128  # of a diffn whose boxes are one high: each is a machine


class Claim(NamedTuple):
    """A task's place in a global constraint. With a `row`, it is on the machine of that number."""

    start: Term
    length: Term
    need: Term = 1
    row: Term | None = None


@dataclass
class Roles:
    definitions: Definitions
    claims: dict[Constraint, list[Claim]]
    sheet: Constraint | None  # a diffn whose coordinates are all tasks
    boxes: list[tuple[Var, Var, Term, Term]] = field(default_factory=list)
    times: list[Var] = field(default_factory=list)
    discrete: list[Var] = field(default_factory=list)  # all other variables that are given


def find_roles(model: Model) -> Roles | None:
    """None, and quickly, if the model has no resource and no disjunction of differences."""
    named: dict[str, list[Constraint]] = defaultdict(list)
    for constraint in model.constraints:
        named[constraint.name].append(constraint)
    claims = {c: found for c in _globals(named) if (found := _claims(c))}
    sheet = next((c for name in _DIFFN for c in named[name] if c not in claims), None)
    implied = list(PREDICATES["vcbls_cumulative"].redundant(named)) if sheet else []  # type: ignore[misc]
    claims = {c: found for c, found in claims.items() if c not in implied}
    pairs = Pairs(named)
    starts = list(variables_in([*(c.start for cs in claims.values() for c in cs), *pairs.heads]))
    if len(starts) < 2 and sheet is None:
        return None
    needs = {c.start: c.need for cs in claims.values() for c in cs if isinstance(c.start, Var)}
    optionals = Optionals(named, starts, needs)
    bounds = GuardedBounds(model, named, starts)
    skip = [*claims, *implied, *filter(None, [sheet]), *optionals.ensured, *bounds.ensured]
    roles = Roles(Definitions(model, skip), claims, sheet)
    definitions = roles.definitions
    optionals.define(definitions)
    bounds.define(definitions)
    pairs.define_switches(definitions, set(variables_in(a for c in claims for a in c.args)))
    originals, guarded = optionals.originals, optionals.guards
    starts = [originals.get(var, var) for var in starts if var in originals or var not in guarded]
    if sheet is not None:
        roles.boxes = [
            (_variable(definitions, x), _variable(definitions, y), dx, dy)
            for x, y, dx, dy in zip(*sheet.args, strict=True)
        ]
        starts += [var for box in roles.boxes for var in box[:2]]
    timely = {*starts, *guarded}
    _give(definitions, optionals.presences(starts), roles.discrete)
    _define_idle_truths(definitions, named)
    # All at once, or a task that follows another without waiting would take on its choice too.
    roles.times += _distinct(definitions, starts)
    names, others = _chosen(definitions, named, claims)
    dated = {x for c in named["int_lin_eq"] if not timely.isdisjoint(c.args[1]) for x in c.args[1]}
    early = [x for x in names if x not in timely and x not in dated and not definitions.known(x)]
    roles.discrete += early
    definitions.give([*roles.times, *early])
    _give(definitions, list(_siblings(definitions, set(starts))), roles.times)
    _give(definitions, [*names, *others], roles.discrete)
    times = set(roles.times)
    for var in definitions.settle():
        (roles.times if _is_time(definitions, var, times) else roles.discrete).append(var)
    bounds.finish(definitions)
    return roles


def _globals(named: dict[str, list[Constraint]]) -> list[Constraint]:
    return [c for name in ("vcbls_cumulative", *_DISJUNCTIVE, *_DIFFN) for c in named[name]]


def _claims(constraint: Constraint) -> list[Claim]:
    name, args = constraint.name, constraint.args
    if name in _DIFFN:
        for x, y, dx, dy in (args, (args[1], args[0], args[3], args[2])):
            rows = [domain_of(row) for row in y]
            flat = all(height == 1 for height in dy) and all(domain_of(d).lo > 0 for d in dx)
            if rows and flat and max(d.hi for d in rows) - min(d.lo for d in rows) < _MOST_ROWS:
                return [Claim(s, d, 1, row) for s, d, row in zip(x, dx, y, strict=True)]
        return []
    if name == "vcbls_cumulative" and isinstance(args[3], Var):
        return []
    found = [Claim(*claim) for claim in zip(*args[:3], strict=True)]
    if any(domain_of(c.length).lo < 0 or domain_of(c.need).lo < 0 for c in found):
        return []
    if name == "vcbls_disjunctive_strict":
        return found
    return [c for c in found if domain_of(c.length).hi > 0 and domain_of(c.need).hi > 0]


def _variable(definitions: Definitions, term: Term) -> Var:
    return term if isinstance(term, Var) else definitions.new_variable(domain_of(term))


def _give(definitions: Definitions, variables: list[Var], given: list[Var]) -> None:
    """One by one, since a later one may follow from the earlier."""
    for var in variables:
        if not definitions.known(var):
            definitions.give([var])
            given.append(var)


def _distinct(definitions: Definitions, starts: list[Var]) -> list[Var]:
    """Of starts that lie a fixed time apart, only the first is a task."""
    seen: set[Var] = set()
    found = []
    for var in starts:
        if var in seen or definitions.known(var):
            continue
        found.append(var)
        seen.add(var)
        tied = [var]
        for each in tied:  # it grows
            for c in definitions.readers[each]:
                if c.name == "int_lin_eq" and sorted(c.args[0]) == [-1, 1]:
                    tied += [x for x in c.args[1] if x not in seen]
                    seen.update(c.args[1])
    return found


def _define_idle_truths(definitions: Definitions, named: dict[str, list[Constraint]]) -> None:
    """A Boolean that is read by one clause alone makes it true. Presolve leaves such switches."""
    for clause in named["bool_clause"]:
        for value, literals in zip((1, 0), clause.args, strict=True):
            for var in literals:
                if definitions.readers[var] == [clause] and var is not definitions.model.objective:
                    definitions.add(Constraint("int_lin_eq", ((1,), (var,), value)))


def _siblings(definitions: Definitions, starts: set[Var]) -> Iterator[Var]:
    """Tasks that use no resource, but for sinks, which are better defined as maxima."""
    goal = definitions.model.objective
    for array in definitions.model.arrays:
        if 2 * sum(var in starts for var in array) <= len(array):
            continue
        for var in array:
            readers = definitions.readers[var]
            ends = all(
                c.args[0][c.args[1].index(var)] < 0
                if c.name == "int_lin_le"
                else result_of(c) is goal
                or (c.name == "int_lin_eq" and len(c.args[1]) == 2 and goal in c.args[1])
                for c in readers
            )
            if not ends and not any(result_of(c) is var for c in readers):
                yield var


def _chosen(
    definitions: Definitions,
    named: dict[str, list[Constraint]],
    claims: dict[Constraint, list[Claim]],
) -> tuple[list[Var], list[Var]]:
    """Variables whose few values are names; and then truths, other names and the tasks' sizes."""
    model = definitions.model
    computed = {result_of(constraint) for constraint in definitions.roots}
    names = [
        c.args[0] for name in ("array_int_element", "array_var_int_element") for c in named[name]
    ]
    names += [c.args[name.startswith("int_lin")] for name in _TESTS for c in named[name]]
    names += [claim.row for found in claims.values() for claim in found]
    # A Boolean that one clause forces, and that is only charged for, is a fee.
    truths = [
        var
        for var in model.variables
        if is_binary(var)
        if sorted(c.name for c in definitions.readers[var]) != ["bool_clause", "int_lin_eq"]
    ]
    sizes = [term for found in claims.values() for claim in found for term in claim[1:3]]
    # An index is often a sum, whose terms are then the variables to choose.
    sums = {c.defines: c.args[1] for c in named["int_lin_eq"] if c.defines}
    indices = [x for var in variables_in(names) for x in sums.get(var, (var,)) if x not in sums]
    narrow = [x for x in indices if x.domain.size <= _MOST_ROWS and not is_binary(x)]
    others = [*(b for b in truths if b not in sums), *truths, *indices, *sizes]
    return (
        [var for var in variables_in(narrow) if var not in computed],
        [var for var in variables_in(others) if var not in computed],
    )


def _is_time(definitions: Definitions, var: Var, times: set[Var]) -> bool:
    """Whether a variable that follows from nothing is held at a distance from a start."""
    return any(
        c.name == "int_lin_le" and sorted(c.args[0]) == [-1, 1] and not times.isdisjoint(c.args[1])
        for c in definitions.readers[var]
    )
