"""Which variables a constraint can compute, and from which others."""

from __future__ import annotations

from collections.abc import Iterator
from math import prod
from typing import Any, NamedTuple

from vcbls.classify.classification import Definition, domain_of, variables_in
from vcbls.model.model import Constraint, Term, Var

TABLE_SPACE = 1 << 18
"""The most tuples for which a table is spread out into an array."""

_RESULT_PLACE = {
    **dict.fromkeys(("int_times", "int_div", "int_mod", "int_pow", "int_abs"), -1),
    **dict.fromkeys(("array_bool_and", "vcbls_count", "vcbls_sort"), -1),
    **dict.fromkeys(("array_int_maximum", "array_int_minimum", "vcbls_among", "vcbls_nvalue"), 0),
    "vcbls_global_cardinality": -1,
    "vcbls_bin_packing_load": 0,
    "vcbls_arg_max": 1,
    "vcbls_arg_min": 1,
}
EQUATIONS = ("int_lin_eq", "array_bool_xor")
"""These can be solved for any of their variables."""


class Offer(NamedTuple):
    constraint: Constraint
    outputs: tuple[Var, ...]
    inputs: tuple[Var, ...]


def offers(constraint: Constraint) -> Iterator[Offer]:
    """The ways in which a constraint is a function, apart from the equations."""
    for results, sources in _functions(constraint):
        inputs = variables_in(sources)
        if isinstance(results, Var):
            outputs: tuple[Var, ...] = () if results in inputs else (results,)
        else:
            used = set(inputs)
            outputs = tuple(var for var in variables_in((results,)) if var not in used)
        if outputs:
            yield Offer(constraint, outputs, inputs)


def _functions(constraint: Constraint) -> list[tuple[object, tuple[object, ...]]]:
    name, args = constraint.name, constraint.args
    if name.endswith("_reif"):
        return [(args[-1], args[:-1])]
    if name in _RESULT_PLACE:
        place = _RESULT_PLACE[name] % len(args)
        return [(args[place], args[:place] + args[place + 1 :])]
    if name == "array_int_element":
        return [(args[2], args[:1])]
    if name == "array_var_int_element":
        return [(args[2], (args[0], reachable(args[0], args[1])))]
    if name == "vcbls_inverse" and len(args[0]) == len(args[1]):
        return [(args[1], args[:1]), (args[0], args[1:2])]
    if name == "vcbls_table":
        return _table_functions(*args)
    return []


def inverted(element: Constraint) -> Offer | None:
    """The index of an array of distinct constants, from the entry."""
    index, array, result = element.args
    entries = reachable(index, array)
    if (
        index is result
        or len(set(entries)) < len(entries)
        or max(array) - min(array) >= TABLE_SPACE
    ):
        return None
    return Offer(element, (index,), (result,))


def reachable(index: Term, array: tuple[Term, ...]) -> tuple[Term, ...]:
    """The entries that an element's index can select."""
    intervals = domain_of(index).intervals
    if len(intervals) == 1:
        return array[intervals[0][0] - 1 : intervals[0][1]]
    return tuple(term for lo, hi in intervals for term in array[lo - 1 : hi])


def oriented(definition: Definition) -> tuple[Any, ...]:
    """The arguments of an inverse, with the array that it computes in second place."""
    f, g, f_first, g_first = args = definition.constraint.args
    return args if definition.outputs[0] in g else (g, f, g_first, f_first)


def live_rows(xs: tuple[Term, ...], flat: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The distinct rows of a table that fit the domains and the repeats among `xs`."""
    rows = list(dict.fromkeys(zip(*[iter(flat)] * len(xs), strict=True)))
    for column, term in enumerate(xs):
        domain, twin = domain_of(term), xs.index(term)
        absent = {value for value in set(flat[column :: len(xs)]) if value not in domain}
        if absent or twin != column:
            rows = [row for row in rows if row[column] not in absent and row[column] == row[twin]]
    return rows


def _table_functions(
    xs: tuple[Term, ...], flat: tuple[int, ...]
) -> list[tuple[object, tuple[object, ...]]]:
    """One column as the key to all the others, or else all but one as the key to that one.

    A key must have a row for at least half of its tuples. Otherwise most states have no row,
    and the table is more of a restriction than a function.
    """
    variables = variables_in(xs)
    count = len(flat) // len(xs)
    keys: list[tuple[Var, ...]] = [(var,) for var in variables]
    if len(variables) > 2:
        keys += [tuple(other for other in variables if other is not var) for var in variables[::-1]]
    found: list[tuple[object, tuple[object, ...]]] = []
    rows = None
    for key in keys if len(variables) > 1 else ():
        size = prod(var.domain.size for var in key)
        space = prod(var.domain.hi - var.domain.lo + 1 for var in key)
        if size > 2 * count or space > TABLE_SPACE:
            continue
        rows = live_rows(xs, flat) if rows is None else rows
        if len(rows) <= size <= 2 * len(rows):
            columns = list(zip(*rows, strict=True))
            if len(set(zip(*(columns[xs.index(var)] for var in key), strict=True))) == len(rows):
                found.append((xs, key))
    return found
