"""The cells of a roster: integer variables, or sets of Booleans of which at most one is true."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from vcbls.model.model import Constraint, Model, Var
from vcbls.model.terms import is_binary, variables_in
from vcbls.structures.reading.definitions import result_of
from vcbls.structures.rosters import limits

_TILED = 0.9  # share of the Booleans
_SHORT = 8  # Booleans of a rule
_NEAR = 4  # groups, in the order of the model
_RARE = 20  # groups of a size that holds fewer than one Boolean in so many


class Group(NamedTuple):
    """Booleans that exclude each other."""

    members: tuple[Var, ...]
    equation: bool  # whether one gives their sum
    needed: bool  # whether that sum is 1
    place: int  # of the constraint that says so


class Cell(NamedTuple):
    variables: tuple[Var, ...]
    values: tuple[tuple[int, ...], ...]  # [variables, options]


def counted(constraint: Constraint) -> Iterable[object]:
    """The results of a constraint that counts."""
    match constraint.name:
        case "vcbls_count":
            return constraint.args[2:]
        case "vcbls_among":
            return constraint.args[:1]
        case "vcbls_global_cardinality":
            return constraint.args[2]  # type: ignore[no-any-return]
    return ()


def cells_of(model: Model) -> list[Cell]:
    """From the declared array that has the most variables which nothing computes."""
    computed: set[object] = set()
    for constraint in model.constraints:
        is_sum = constraint.name == "int_lin_eq"
        computed.add(constraint.defines if is_sum else result_of(constraint))
        computed.update(counted(constraint))
    arrays = [[x for x in array if x not in computed] for array in model.arrays]
    largest: list[Var] = max(arrays, key=len, default=[])
    matrix = dict.fromkeys(largest)
    if len(matrix) < limits.FEWEST_CELLS:
        raise limits.NoRoster
    if any(x.domain.size > limits.MOST_OPTIONS for x in matrix):
        raise limits.NoRoster
    if 4 * sum(map(_short_rules, model.constraints)) < len(matrix):
        raise limits.NoRoster
    cells = []
    if all(map(is_binary, matrix)):
        for group, _, needed, _ in _partition(model, matrix):
            options = range(0 if needed else -1, len(group))
            values = (tuple(int(k == own) for k in options) for own in range(len(group)))
            cells.append(Cell(group, tuple(values)))
    grouped = {x for cell in cells for x in cell.variables}
    cells += [Cell((x,), (tuple(x.domain),)) for x in matrix if x not in grouped]
    if len(cells) < limits.FEWEST_CELLS:
        raise limits.NoRoster
    return cells


def _short_rules(constraint: Constraint) -> int:
    """At most how many rules on sequences it states. Too few end the recognition cheaply."""
    if constraint.name == "vcbls_regular":
        return len(constraint.args[0]) * limits.MOST_OPTIONS
    if constraint.name in ("int_lin_le", "int_lin_eq", "bool_clause"):
        return len(constraint.args[0]) <= limits.MOST_OPTIONS
    return 1


def _exclusions(model: Model, matrix: Collection[Var]) -> Iterator[Group]:
    for place, constraint in enumerate(model.constraints):
        name, args = constraint.name, constraint.args
        if name == "bool_clause" and not args[0] and len(args[1]) == 2:
            name, args = "int_lin_le", ((1, 1), args[1], 1)
        elif name == "vcbls_count" and args[1] == 1:
            most = args[2].domain.hi if isinstance(args[2], Var) else args[2]
            xs = tuple(x for x in args[0] if isinstance(x, Var))
            name = "int_lin_le" if isinstance(args[2], Var) else "int_lin_eq"
            args = (1,) * len(xs), xs, most - args[0].count(1)
        if name not in ("int_lin_le", "int_lin_eq") or len(args[1]) > limits.MOST_OPTIONS:
            continue
        own = [(coef, x) for coef, x in zip(*args[:2], strict=True) if x in matrix]
        others = [(coef, x) for coef, x in zip(*args[:2], strict=True) if x not in matrix]
        if len(own) < 2 or len(others) > 1 or len({coef for coef, _ in own}) > 1:
            continue
        unit = own[0][0]
        if unit < 0 and name == "int_lin_le":
            continue
        ends = [coef * end for coef, x in others for end in (x.domain.lo, x.domain.hi)] or [0]
        if max((args[2] - end) // unit for end in ends) == 1:
            group = tuple(sorted((x for _, x in own), key=lambda x: x.index))
            yield Group(group, name == "int_lin_eq", name == "int_lin_eq" and not others, place)


def _partition(model: Model, matrix: Collection[Var]) -> list[Group]:
    """The disjoint groups that are the cells.

    A forbidden succession, or a shift for one person, also says "at most one". Cells are told from
    those by equations that tile the matrix, or else by how many rules read them whole.
    """
    groups = list(_exclusions(model, matrix))
    readers: dict[Var, set[int]] = {x: set() for group in groups for x in group.members}
    equations = _disjoint(group for group in groups if group.equation)
    if sum(len(group.members) for group in equations) >= _TILED * len(readers):
        return equations
    exclusions = {group.place for group in groups}
    for place, constraint in enumerate(model.constraints):
        for x in variables_in(constraint.args) if place not in exclusions else ():
            if x in readers:
                readers[x].add(place)
    groups = _with_cliques(groups, readers)
    whole = [len(set.intersection(*[readers[x] for x in group.members])) for group in groups]
    sizes = [len(group.members) for group in groups]
    usual = {size for size, times in Counter(sizes).items() if size * times * _RARE > len(readers)}

    def best(company: Sequence[bool]) -> set[Group]:
        merits = list(zip(whole, company, map(usual.__contains__, sizes), sizes, strict=True))
        order = sorted(range(len(groups)), key=merits.__getitem__, reverse=True)
        return set(_disjoint(groups[k] for k in order))

    # Where that is undecided, as beside a leave, a cell is stated among other cells.
    likely = list(map(best([True] * len(groups)).__contains__, groups))
    chosen = best(
        [sum(likely[max(k - _NEAR, 0) : k + _NEAR + 1]) > _NEAR for k in range(len(groups))]
    )
    # Cells of one Boolean have no group, so what is left may still join two of them. Short rules
    # then read one without the other, together with more such cells.
    grouped = {x for group in chosen for x in group.members}
    among_singles = set()
    for place, constraint in enumerate(model.constraints):
        if constraint.name in ("int_lin_le", "bool_clause") and place not in exclusions:
            scope = [x for x in variables_in(constraint.args) if x in matrix]
            if len(scope) <= _SHORT and 2 * sum(x not in grouped for x in scope) >= len(scope):
                among_singles.add(place)

    def split(group: Group) -> bool:
        own = [readers[x] & among_singles for x in group.members]
        return len(set.union(*own) - set.intersection(*own)) > 1

    return [group for group in dict.fromkeys(groups) if group in chosen and not split(group)]


def _with_cliques(groups: list[Group], readers: Mapping[Var, set[int]]) -> list[Group]:
    """Joins the pairs of a cell that is stated pair by pair: the same rules read all of them."""
    excluded: dict[Var, set[Var]] = defaultdict(set)
    for group in groups:
        if len(group.members) == 2:
            a, b = group.members
            excluded[a].add(b)
            excluded[b].add(a)
    joined: dict[Var, set[Var]] = {}
    result = []
    for group in groups:
        a, b, *others = group.members
        if not others and b in joined.get(a, ()):
            continue
        if not others and (near := excluded[a] & excluded[b]):
            clique, rules = {a, b}, readers[a] & readers[b]
            for x in sorted(near, key=lambda x: x.index) if len(rules) > 1 else ():
                if rules <= readers[x] and clique <= excluded[x]:
                    clique.add(x)
            if len(clique) > limits.MOST_OPTIONS:
                raise limits.NoRoster
            if len(clique) > 2:
                joined |= {x: clique for x in clique if len(joined.get(x, ())) < len(clique)}
                group = group._replace(members=tuple(sorted(clique, key=lambda x: x.index)))
        result.append(group)
    return result


def _disjoint(groups: Iterable[Group]) -> list[Group]:
    taken: set[Var] = set()
    chosen = []
    for group in groups:
        if taken.isdisjoint(group.members):
            taken.update(group.members)
            chosen.append(group)
    return chosen
