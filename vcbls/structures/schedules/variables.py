"""Telling which variables are times, which are chosen, and which follow from those."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from vcbls.constraints.catalogue import PREDICATES
from vcbls.model.domain import BOOLEAN, Domain
from vcbls.model.model import Constraint, Model, Term, Var
from vcbls.model.terms import domain_of, is_binary, variables_in
from vcbls.structures.reading.definitions import Definitions, result_of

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


class Difference(NamedTuple):
    """An inequality in which only `head` gains from being larger."""

    head: Var
    others: tuple[Var, ...]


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
    pairs = _Pairs(named)
    starts = list(variables_in([*(c.start for cs in claims.values() for c in cs), *pairs.heads]))
    if len(starts) < 2 and sheet is None:
        return None
    copies = list(_copies(named, starts))
    skip = [
        *claims,
        *implied,
        *filter(None, [sheet]),
        *(c for copy in copies for c in copy.clauses),
    ]
    roles = Roles(Definitions(model, skip), claims, sheet)
    definitions = roles.definitions
    for copy in copies:
        _define_copy(definitions, copy)
    pairs.define_switches(definitions, set(variables_in(a for c in claims for a in c.args)))
    originals = {copy.var: copy.original for copy in copies}
    starts = [originals.get(var, var) for var in starts]
    if sheet is not None:
        roles.boxes = [
            (_variable(definitions, x), _variable(definitions, y), dx, dy)
            for x, y, dx, dy in zip(*sheet.args, strict=True)
        ]
        starts += [var for box in roles.boxes for var in box[:2]]
    # Where 0 is no start, MiniZinc lets it stand for absence. Presence is chosen all the same.
    absences = (c.args[3] for c in named["int_lin_ne_reif"] if c.args[2] == 0)
    present = {copy.guard for copy in copies} | {c.need for cs in claims.values() for c in cs}
    timely = {*starts, *originals}
    tested = {c.args[3] for c in named["int_lin_ne_reif"] if timely.issuperset(c.args[1])}
    _give(definitions, [b for b in absences if b in present and b in tested], roles.discrete)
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


def _difference(coefs: tuple[int, ...], xs: tuple[Var, ...], sign: int) -> Difference | None:
    wide = [(coef * sign, x) for coef, x in zip(coefs, xs, strict=True) if not is_binary(x)]
    heads = [x for coef, x in wide if coef == -1]
    others = tuple(x for coef, x in wide if coef == 1)
    return Difference(heads[0], others) if len(heads) == 1 and 0 < len(others) < 4 else None


class _Pairs:
    """Disjunctions of two differences: in one clause, or by a *switch* that picks the order."""

    def __init__(self, named: dict[str, list[Constraint]]) -> None:
        self.heads: list[Var] = []
        self._tests = {c.args[3]: c for c in named["int_lin_le_reif"] if 1 < len(c.args[1]) < 6}
        # What each value of a Boolean enforces: a literal, or an inequality with a big coefficient.
        self._enforced: dict[Var, list[tuple[int, Difference, tuple[Var, int] | Constraint]]]
        self._enforced = defaultdict(list)
        self._guards: set[Var] = set()
        if self._tests:
            self._read_clauses(named)
        for constraint in named["int_lin_le"]:
            coefs, xs, _ = constraint.args
            big = 2 < len(xs) < 8 and max(map(abs, coefs)) > 1
            if big and (difference := _difference(coefs, xs, 1)):
                for coef, x in zip(coefs, xs, strict=True):
                    if is_binary(x) and 2 * abs(coef) > difference.head.domain.size:
                        self._enforced[x].append((int(coef > 0), difference, constraint))
        self._switches = [
            var
            for var, found in self._enforced.items()
            if len(found) == 2 and found[0][0] != found[1][0] and var not in self._guards
            if found[0][1].head is not found[1][1].head
        ]
        single = {v for v, found in self._enforced.items() if len(found) == 1} - self._guards
        for c in (*named["int_lin_eq"], *named["int_lin_le"], *named["bool_clause"]) * bool(single):
            both = c.args[0] + c.args[1] if c.name == "bool_clause" else c.args[1]
            if len(both) == 2 and single.issuperset(both):
                self._switches += both
        self.heads += [way[1].head for var in self._switches for way in self._enforced[var]]

    def _read_clauses(self, named: dict[str, list[Constraint]]) -> None:
        tests = self._tests
        nested = {c.args[2]: c for c in named["bool_clause_reif"]}
        joined = {c.args[1]: c.args[0] for c in named["array_bool_and"]}
        clauses = [clause.args for clause in named["bool_clause"]]
        for coefs, xs, total in (c.args for c in (*named["int_lin_eq"], *named["int_lin_le"])):
            if len(xs) == 2 and coefs[0] == coefs[1] == total and xs[0] in tests and xs[1] in tests:
                clauses.append((xs, ()))  # a count of the two ways
        for coefs, xs, total in (c.args for c in named["int_lin_ne"]):
            if len(xs) == 2 and sum(coefs) == total == 0 and xs[0] in tests and xs[1] in tests:
                clauses.append((xs, ()))
        for positive, negative in clauses:
            literals = [(x, 1) for x in positive] + [(x, -1) for x in negative]
            for x, sign in literals:  # it grows
                if len(literals) > 16:
                    break
                if sign > 0 and x in nested:
                    yes, no = nested[x].args[:2]
                    literals += [(y, 1) for y in yes] + [(y, -1) for y in no]
                elif x in joined:
                    literals += [(y, sign) for y in joined[x]]
            found = [
                (difference, (x, sign))
                for x, sign in literals
                if x in tests and (difference := _difference(*tests[x].args[:2], sign))  # type: ignore[call-arg]
            ]
            if len(found) == 2 and found[0][0].head is not found[1][0].head:
                self.heads += [difference.head for difference, _ in found]
                self._guards.update(x for x, _ in literals)
            elif len(found) == 1:
                for x, sign in literals:
                    if x not in tests:
                        self._enforced[x].append((int(sign < 0), *found[0]))
                    elif x is not found[0][1][0]:
                        self._guards.add(x)

    def define_switches(self, definitions: Definitions, claimed: set[Var]) -> None:
        """A switch takes the value that enforces its first difference just if that holds."""
        for var in dict.fromkeys(self._switches):
            if var in claimed or any(result_of(c) is var for c in definitions.readers[var]):
                continue
            value, difference, source = self._enforced[var][0]
            if isinstance(source, Constraint):
                coefs, xs, total = source.args
                big = [k for k, c in enumerate(coefs) if 2 * abs(c) > difference.head.domain.size]
                total -= sum(max(coefs[k], 0) for k in big)
                kept = [k for k in range(len(xs)) if k not in big]
                source = definitions.new_variable(BOOLEAN), 1
                args = tuple(coefs[k] for k in kept), tuple(xs[k] for k in kept), total, source[0]
                definitions.add(Constraint("int_lin_le_reif", args))
            same = (source[1] > 0) == bool(value)
            args = ((source[0],), (), var) if same else ((), (source[0],), var)  # type: ignore[assignment]
            definitions.add(Constraint("bool_clause_reif", args))


class _Copy(NamedTuple):
    """The start of an optional task: that of its `original` if the `guard` holds, else `idle`."""

    var: Var
    original: Var
    guard: Var
    idle: int
    clauses: list[Constraint]  # which say so


def _copies(named: dict[str, list[Constraint]], starts: list[Var]) -> Iterator[_Copy]:
    tests = {c.args[3]: c.args for c in named["int_lin_eq_reif"] if len(c.args[1]) < 3}
    links, idle = [], {}
    for clause in named["bool_clause"] if tests else ():
        yes, no = clause.args
        if len(yes) == len(no) == 1 and yes[0] in tests:
            coefs, xs, total, _ = tests[yes[0]]
            if sorted(coefs) == [-1, 1] and total == 0:
                links.append((xs, no[0], clause))
        elif len(yes) == 2 and not no:
            for guard, flag in (yes, yes[::-1]):
                if flag in tests and tests[flag][0] in ((1,), (-1,)):
                    (coef,), (x,), total, _ = tests[flag]
                    idle[x, guard] = coef * total, clause
    count, claimed = Counter(x for xs, _, _ in links for x in xs), set(starts)
    for xs, guard, clause in links:
        for var, original in (xs, xs[::-1]):
            if (
                var in claimed
                and count[var] == 1
                and (count[original] > 1 or original not in claimed)
            ):
                value, *said = idle.get((var, guard), (var.domain.nearest(0),))
                yield _Copy(var, original, guard, value, [clause, *said])
                break


def _define_copy(definitions: Definitions, copy: _Copy) -> None:
    if copy.idle == 0:
        definitions.add(Constraint("int_times", (copy.guard, copy.original, copy.var)))
        return
    index = definitions.new_variable(Domain.range(1, 2))
    definitions.add(Constraint("int_lin_eq", ((1, -1), (index, copy.guard), 1)))
    entries = copy.idle, copy.original
    definitions.add(Constraint("array_var_int_element", (index, entries, copy.var)))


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
