"""The cells of a roster: integer variables, or sets of Booleans of which at most one is true."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from vcbls.model.model import Constraint, Model, Var
from vcbls.model.terms import is_binary
from vcbls.structures.reading.definitions import result_of
from vcbls.structures.rosters import limits

Group = tuple[tuple[Var, ...], bool]
"""Booleans that exclude each other, and whether one of them must be true."""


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
    arrays = ([x for x in array if x not in computed] for array in model.arrays)
    matrix = dict.fromkeys(max(arrays, key=len, default=[]))
    if len(matrix) < limits.FEWEST_CELLS:
        raise limits.NoRoster
    if any(x.domain.size > limits.MOST_OPTIONS for x in matrix):
        raise limits.NoRoster
    cells = []
    if all(map(is_binary, matrix)):
        for group, needed in _partition(list(_exclusions(model, matrix))):
            options = range(0 if needed else -1, len(group))
            values = (tuple(int(k == own) for k in options) for own in range(len(group)))
            cells.append(Cell(group, tuple(values)))
    grouped = {x for cell in cells for x in cell.variables}
    cells += [Cell((x,), (tuple(x.domain),)) for x in matrix if x not in grouped]
    if len(cells) < limits.FEWEST_CELLS:
        raise limits.NoRoster
    return cells


def _exclusions(model: Model, matrix: Collection[Var]) -> Iterator[Group]:
    for constraint in model.constraints:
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
            yield group, name == "int_lin_eq" and not others


def _partition(groups: list[Group]) -> list[Group]:
    """Disjoint groups that leave the fewest cells.

    A forbidden succession, or a shift for one person, also says "at most one". Such groups tile
    the matrix less well than its cells do.
    """

    def greedy(ordered: Iterable[Group]) -> list[Group]:
        taken: set[Var] = set()
        chosen = []
        for group in ordered:
            if taken.isdisjoint(group[0]):
                taken.update(group[0])
                chosen.append(group)
        return chosen

    orders = (
        sorted(groups, key=lambda group: not group[1]),
        groups,
        groups[::-1],
        sorted(groups, key=lambda group: -len(group[0])),
        sorted(groups, key=lambda g: (g[0][-1].index - g[0][0].index) / (len(g[0]) - 1)),
    )
    return max(map(greedy, orders), key=lambda chosen: sum(len(g[0]) - 1 for g in chosen))
