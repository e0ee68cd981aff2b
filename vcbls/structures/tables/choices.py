"""Decisions that choose among the same values, and which pairs of them must choose differently.

A decision is an integer variable, or stands for a row of Booleans of which one is true. An *atom*
is a Boolean that says that a decision has a certain value.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np

from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Model, Var
from vcbls.model.terms import domain_of, is_binary, variables_in
from vcbls.structures.reading.definitions import result_of
from vcbls.structures.tables import limits


class Exclusion(NamedTuple):
    """At most one of some Booleans is true."""

    constraint: Constraint
    members: tuple[Var, ...]
    exact: bool = False  # one is
    switch: Var | None = None  # none is, unless this is


@dataclass
class Choices:
    """Constraints that are `absorbed` hold whenever the rest of this record does."""

    decisions: list[Var]
    rows: dict[Var, dict[int, Var]] = field(default_factory=dict)  # of new decisions, their atoms
    cliques: list[Sequence[Var]] = field(default_factory=list)  # each takes different values
    added: list[Constraint] = field(default_factory=list)
    absorbed: set[Constraint] = field(default_factory=set)
    stated: bool = True  # whether `cliques` has most of the pairs that differ

    def near(self, values: Mapping[Var, int]) -> list[int | None]:
        """[decisions] their values in an assignment to the model's variables."""
        return [
            next((value for value, x in self.rows[var].items() if values.get(x)), None)
            if var in self.rows
            else values.get(var)
            for var in self.decisions
        ]

    def shown(self, place: int) -> Var:
        """A variable of the model by which to name a decision."""
        var = self.decisions[place]
        return next(iter(self.rows[var].values())) if var in self.rows else var


def readings(model: Model, given: Sequence[Var]) -> Iterator[Choices]:
    """The likely decisions of a model. `given` has those that are known to differ."""
    cliques = {c: clique for c in model.constraints if (clique := clique_of(c))}
    exclusions = [each for c in model.constraints if (each := _exclusion(c))]
    tests = {
        c.args[3]: (c.args[1][0], c.args[0][0] * c.args[2])
        for c in model.constraints
        if c.name == "int_lin_eq_reif"
        and c.args[0] in ((1,), (-1,))
        and not is_binary(c.args[1][0])
    }
    computed: set[object] = {result_of(c, True) for c in model.constraints}
    rows = _rows(model, exclusions, computed)
    first = _disjoint(rows.items())
    if len(first) >= limits.FEWEST:
        # In a square matrix, the costs may read the columns.
        for family in (first, _disjoint(item for item in rows.items() if item[0] not in first)):
            if len(family) >= limits.FEWEST and (choices := _lifted(model, family, exclusions)):
                # Differences may be stated on sums that stand for the rows.
                choices.stated = sum(len(each) ** 2 for each in cliques.values()) < 4 * len(family)
                yield choices
    differing = [*given, *(x for clique in cliques.values() for x in clique)]
    counted = list(_counted(model))
    differing += [x for _, xs, _, _ in counted for x in xs if isinstance(x, Var)]
    differing += [tests[x][0] for each in exclusions for x in each.members if x in tests]
    if decisions := list(given) or _integers(model, set(differing), computed):
        choices, own = (
            Choices(decisions, stated=len(set(differing)) >= limits.FEWEST),
            set(decisions),
        )
        for constraint, clique in cliques.items():
            if own.issuperset(clique):
                choices.cliques.append(clique)
                choices.absorbed.add(constraint)
        _exclude(
            choices, {x: atom for x, atom in tests.items() if atom[0] in own}, exclusions, counted
        )
        yield choices


def clique_of(constraint: Constraint) -> tuple[Var, ...]:
    """The variables that it keeps apart, if that is all it does."""
    args = constraint.args
    if constraint.name == "int_lin_ne":
        return args[1] if len(args[0]) == 2 and sum(args[0]) == 0 == args[2] else ()
    if constraint.name == "vcbls_all_different" and len(set(args[0])) == len(args[0]):
        # A fixed member says no more, once presolve has taken its value from the others.
        xs, fixed = variables_in(args[0]), Domain.of(x for x in args[0] if type(x) is not Var)
        return () if fixed and any(domain & fixed for domain in {x.domain for x in xs}) else xs
    return ()


def _exclusion(constraint: Constraint) -> Exclusion | None:
    name, args = constraint.name, constraint.args
    if name == "bool_clause":
        return Exclusion(constraint, args[1]) if not args[0] and len(args[1]) == 2 else None
    if name not in ("int_lin_le", "int_lin_eq") or len(args[0]) < 2 or args[2] not in (-1, 0, 1):
        return None
    coefs, xs, bound = args
    if not all(map(is_binary, xs)):
        return None
    if bound and coefs.count(bound) == len(coefs) and (bound > 0 or name == "int_lin_eq"):
        return Exclusion(constraint, xs, name == "int_lin_eq")
    if name == "int_lin_le" and not bound and coefs.count(1) == len(coefs) - 1 > 1 and -1 in coefs:
        place = coefs.index(-1)
        return Exclusion(constraint, xs[:place] + xs[place + 1 :], False, xs[place])
    return None


_Counted = tuple[Constraint, Sequence[Var | int], int, bool]


def _counted(model: Model) -> Iterator[_Counted]:
    """Constraints by which at most one of some terms has a value; and whether one must."""
    for constraint in model.constraints:
        name, args = constraint.name, constraint.args
        if name == "vcbls_count" and type(args[1]) is int and domain_of(args[2]).hi == 1:
            yield constraint, args[0], args[1], domain_of(args[2]).lo == 1
        elif name == "vcbls_global_cardinality_low_up" and set(args[3]) == {1}:
            yield from ((constraint, args[0], v, n > 0) for v, n in zip(*args[1:3], strict=True))
        elif name == "vcbls_global_cardinality" and all(n == 1 for n in args[2]):
            yield from ((constraint, args[0], value, True) for value in args[1])


def _integers(model: Model, differing: set[Var], computed: set[object]) -> list[Var]:
    """Those that are said to differ, and any that are like them and that nothing computes."""
    computed = computed | {c.defines for c in model.constraints} | {model.objective}
    pushed = Counter(
        c.args[1][c.args[0].index(-1)]
        for c in model.constraints
        if c.name == "int_lin_le" and c.args[0] in ((1, -1), (-1, 1))
    )
    loose = [x for x in model.variables if not is_binary(x) and x not in computed]
    loose = [x for x in loose if pushed[x] < limits.FEWEST]  # no bound on the largest colour
    stated = len(differing) >= limits.FEWEST
    if not (alike := Counter(x.domain for x in (differing if stated else loose))):
        return []
    values = max(alike, key=lambda domain: (alike[domain], domain.size, domain.intervals))
    chosen = differing if stated else set()
    chosen = chosen | {x for x in loose if x.domain == values or not (stated or x.domain - values)}
    if not stated:  # a difference may be spelled as a distance, an order or a table
        orders: dict[frozenset[Var], int] = defaultdict(int)
        for c in model.constraints:
            if c.name in _ORDERS and len(xs := c.args[c.name != "vcbls_table"]) <= 3:
                orders[frozenset(chosen.intersection(xs))] += _ORDERS[c.name]
        related = sum(len(pair) == 2 and count >= 2 for pair, count in orders.items())
        if values.size > 2 * len(chosen) or related < len(chosen):
            return []
    return [x for x in model.variables if x in chosen] if len(chosen) >= limits.FEWEST else []


_ORDERS = {"int_lin_eq": 2, "int_lin_le_reif": 1, "vcbls_table": 2}
"""How many of the two orders of a pair each can speak of. A difference needs both."""


def _rows(
    model: Model, exclusions: list[Exclusion], computed: set[object]
) -> dict[Constraint, tuple[Var, ...]]:
    """Constraints by which one of some Booleans is true, or else at least one."""
    rows = {each.constraint: each.members for each in exclusions if each.exact}
    if len(rows) < limits.FEWEST <= len(exclusions):
        ors = {
            c.args[2]: c.args[0]
            for c in model.constraints
            if c.name == "bool_clause_reif" and not c.args[1]
        }
        rows = {}
        for c in model.constraints:
            if c.name == "bool_clause" and not c.args[1]:
                waiting, members = list(c.args[0]), list[Var]()
                while waiting and len(members) < limits.MOST_CELLS:
                    x = waiting.pop()
                    waiting += ors.get(x, ())
                    members += [x] * (x not in ors)
                rows[c] = variables_in(members)
            elif (
                c.name == "int_lin_le"
                and {*c.args[0], c.args[2]} == {-1}
                and all(map(is_binary, c.args[1]))
            ):
                rows[c] = c.args[1]
    return {c: row for c, row in rows.items() if computed.isdisjoint(row)}


def _disjoint(
    rows: Iterable[tuple[Constraint, tuple[Var, ...]]],
) -> dict[Constraint, tuple[Var, ...]]:
    taken: set[Var] = set()
    found = {}
    for constraint, row in rows:
        if taken.isdisjoint(row):
            taken.update(row)
            found[constraint] = row
    return found


def _lifted(
    model: Model, rows: Mapping[Constraint, tuple[Var, ...]], exclusions: list[Exclusion]
) -> Choices | None:
    """A new decision for each row. Taking just one where more may be true only loses solutions."""
    ordered = [sorted(row, key=lambda x: x.index) for row in rows.values()]
    if (labels := _labels(model, ordered, exclusions)) is None:
        return None
    choices, atoms = Choices([], absorbed=set(rows)), dict[Var, tuple[Var, int]]()
    for row in ordered:
        domain = Domain.of(labels[x] for x in row)
        var = Var(
            len(model.variables) + len(choices.rows), row[0].name, "int", domain, True, row[0].label
        )
        choices.decisions.append(var)
        choices.rows[var] = {labels[x]: x for x in row}
        choices.added += [Constraint("int_lin_eq_reif", ((1,), (var,), labels[x], x)) for x in row]
        atoms |= {x: (var, labels[x]) for x in row}
    _exclude(choices, atoms, exclusions, [])
    return choices


def _labels(
    model: Model, rows: list[list[Var]], exclusions: list[Exclusion]
) -> dict[Var, int] | None:
    """A column for each Boolean. Those that exclude each other share one; the rest go in order."""
    owners = {
        x: 1 << k for k, row in enumerate(rows) for x in row
    }  # of a class, a bit for each row
    parent = {x: x for x in owners}

    def find(x: Var) -> Var:
        while parent[x] is not x:
            parent[x] = parent[parent[x]]
            x = parent[x]
        return x

    def join(members: Sequence[Var]) -> None:
        for other in members[1:]:
            a, b = find(members[0]), find(other)
            if not owners[a] & owners[b]:
                parent[b], owners[a] = a, owners[a] | owners[b]

    for members in sorted((each.members for each in exclusions), key=len, reverse=True):
        # Most pairs have been joined already.
        if parent.get(members[0]) is not parent.get(members[-1]) or len(members) > 2:
            join(members if all(x in parent for x in members) else ())
    # What says that a column is in use ties the parts of a graph together.
    plain = {each.constraint for each in exclusions if each.switch is None}
    switched: dict[Var | Constraint, list[Var]] = defaultdict(list)
    for c in model.constraints:
        if c.name == "bool_clause_reif":
            switched[c] = [x for x in c.args[0] if x in parent]
        elif c.name in ("bool_clause", "int_lin_le", "int_lin_eq") and c not in plain:
            xs = c.args[0] + c.args[1] if c.name == "bool_clause" else c.args[1]
            if len(others := [x for x in xs if x not in parent]) == 1:
                switched[others[0]] += [x for x in xs if x in parent]
    for tied in switched.values():
        join(tied)
    longest: list[Var] = max(rows, key=len)
    widest = {find(x): k for k, x in enumerate(longest)}
    classes = list(dict.fromkeys(find(x) for row in rows for x in row))
    column, taken = dict(widest), [owners[x] for x in widest]
    for x in sorted((x for x in classes if x not in widest), key=lambda x: -owners[x].bit_count()):
        k = column[x] = next(
            (k for k, used in enumerate(taken) if not used & owners[x]), len(taken)
        )
        taken += [0] * (k == len(taken))
        taken[k] |= owners[x]
    if len(parent) < limits.LEAST_ALLOWED * len(taken) * len(rows) / 2:
        return None
    return {x: 1 + column[find(x)] for x in parent}


def _exclude(
    choices: Choices,
    atoms: Mapping[Var, tuple[Var, int]],
    exclusions: list[Exclusion],
    counted: Sequence[_Counted],
) -> None:
    """Two decisions differ if each value that they share is ruled out for the pair."""
    decisions = choices.decisions
    place = {x: k for k, x in enumerate(decisions)}
    found: list[tuple[Constraint, tuple[int, ...], int, bool, Exclusion | None]] = []
    for each in exclusions:
        if None not in (said := [atoms.get(x) for x in each.members]) and each.switch not in atoms:
            xs, values = zip(*said, strict=True)  # type: ignore[arg-type, unused-ignore]
            if len(set(values)) == 1 and len(set(xs)) == len(xs):
                found.append(
                    (
                        each.constraint,
                        tuple(map(place.__getitem__, xs)),
                        values[0],
                        each.exact,
                        each,
                    )
                )
            elif (
                len(set(xs)) == 1
                and len(set(values)) == len(xs)
                and not (each.exact or each.switch)
            ):
                choices.absorbed.add(each.constraint)
    for constraint, terms, value, exact in counted:
        own = [x for x in terms if value in domain_of(x)]
        if all(x in place for x in own) and len(set(own)) == len(own):
            found.append((constraint, tuple(place[x] for x in own), value, exact, None))  # type: ignore[index]
        else:  # which keeps the constraint
            found.append((constraint, (), value, True, None))
    values = Domain.merge(part for x in decisions for part in x.domain.intervals)
    pairs = sum(len(each[1]) ** 2 for each in found) // 2
    if (
        not found
        or max(pairs, len(decisions) * max(len(decisions), values.size)) > limits.MOST_ENTRIES
    ):
        return
    ruled_out: dict[tuple[int, ...], set[int]] = defaultdict(set)
    for _, members, value, _, _ in found:
        ruled_out[members].add(value)
    bit = {value: 1 << k for k, value in enumerate(values)}
    allowed = [sum(map(bit.__getitem__, x.domain)) for x in decisions]
    barred: dict[tuple[int, int], int] = defaultdict(int)
    for members, own_values in ruled_out.items():
        mask = sum(bit.get(value, 0) for value in own_values)
        for pair in combinations(sorted(members), 2):
            barred[pair] |= mask
    edges = {(i, j) for (i, j), mask in barred.items() if not allowed[i] & allowed[j] & ~mask}
    choices.cliques += [(decisions[i], decisions[j]) for i, j in edges]
    apart = {members: edges.issuperset(combinations(sorted(members), 2)) for members in ruled_out}
    # A value must be taken if there are as many as decisions, and those all differ.
    onto = values.size == len(decisions) and all(
        (i, j) in edges or not allowed[i] & allowed[j]
        for i, j in combinations(range(len(decisions)), 2)
    )
    takers = Counter(value for x in decisions for value in x.domain)
    kept = {
        constraint
        for constraint, members, value, exact, _ in found
        if not apart[members] or (exact and not (onto and 0 < len(members) == takers[value]))
    }
    switches = {}
    for constraint, _, _, _, source in found:
        if constraint not in kept and (source or not isinstance(result_of(constraint, True), Var)):
            choices.absorbed.add(constraint)
            if source and source.switch:
                switches.update(dict.fromkeys((source.switch, x) for x in source.members))
    choices.added += [Constraint("bool_clause", ((switch,), (x,))) for switch, x in switches]


def as_array(decisions: Sequence[Var], cliques: Iterable[Sequence[Var]]) -> np.ndarray:
    """[decisions, decisions] whether two are in one clique."""
    place = {x: k for k, x in enumerate(decisions)}
    adjacent = np.zeros((len(decisions),) * 2, bool)
    edges = []
    for clique in cliques:
        if len(clique) == 2:
            edges.append((place[clique[0]], place[clique[1]]))
        else:
            adjacent[np.ix_(*[[place[x] for x in clique]] * 2)] = True
    adjacent[tuple(np.array(edges, np.int64).reshape(-1, 2).T)] = True
    np.fill_diagonal(adjacent, False)
    return adjacent | adjacent.T
