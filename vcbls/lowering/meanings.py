"""Which function lowers which constraint."""

from __future__ import annotations

from collections.abc import Callable

from vcbls.classify import Definition
from vcbls.constraints.context import Context, Meaning
from vcbls.lowering import (
    arithmetic,
    counting,
    extensional,
    linear,
    ordering,
    permutations,
    piecewise,
    scheduling,
)
from vcbls.model.model import Constraint

_MEANINGS: dict[str, Callable[..., Meaning]] = {
    "int_lin_eq": linear.linear_eq,
    "int_lin_ne": linear.linear_ne,
    "int_lin_le": linear.linear_le,
    "set_in": linear.member,
    "bool_clause": linear.clause,
    "array_bool_and": linear.conjunction,
    "array_bool_xor": linear.parity,
    "int_times": arithmetic.times,
    "int_div": arithmetic.quotient,
    "int_mod": arithmetic.remainder,
    "int_pow": arithmetic.exponential,
    "int_abs": arithmetic.absolute,
    "array_int_maximum": arithmetic.maximum,
    "array_int_minimum": arithmetic.minimum,
    "array_int_element": arithmetic.constant_element,
    "array_var_int_element": arithmetic.element,
    "vcbls_all_different": counting.all_different,
    "vcbls_all_different_except": counting.all_different,
    "vcbls_global_cardinality": counting.cardinality,
    "vcbls_global_cardinality_low_up": counting.cardinality_bounds,
    "vcbls_count": counting.count,
    "vcbls_among": counting.among,
    "vcbls_nvalue": counting.nvalue,
    "vcbls_bin_packing_load": counting.bin_packing,
    "vcbls_circuit": permutations.circuit,
    "vcbls_subcircuit": permutations.subcircuit,
    "vcbls_inverse": permutations.inverse,
    "vcbls_cumulative": scheduling.cumulative,
    "vcbls_disjunctive": scheduling.disjunctive,
    "vcbls_disjunctive_strict": scheduling.disjunctive_strict,
    "vcbls_diffn": scheduling.diffn,
    "vcbls_diffn_nonstrict": scheduling.diffn_nonstrict,
    "vcbls_table": extensional.table,
    "vcbls_regular": extensional.regular,
    "vcbls_lex_less": ordering.lex_less,
    "vcbls_lex_lesseq": ordering.lex_lesseq,
    "vcbls_sort": ordering.sort,
    "vcbls_arg_max": ordering.arg_max,
    "vcbls_arg_min": ordering.arg_min,
}
_SOLVED: dict[str, Callable[[Context, Definition], Meaning]] = {
    "int_lin_eq": linear.solved_linear,
    "array_bool_xor": linear.solved_parity,
    "array_int_element": arithmetic.solved_element,
    "vcbls_inverse": permutations.solved_inverse,
    "vcbls_table": extensional.solved_table,
    "vcbls_regular": extensional.solved_regular,
}
"""The constraints whose lowering depends on which variables they define."""


def meaning_of(cx: Context, constraint: Constraint) -> Meaning:
    name, args = constraint.name, constraint.args
    if name in _MEANINGS:
        return _MEANINGS[name](cx, *args)
    conditions, results = _MEANINGS[name.removesuffix("_reif")](cx, *args[:-1])
    parts = [*conditions, *(cx.agreement(term, result) for term, result in results)]
    return Meaning((), [(args[-1], parts[0] if len(parts) == 1 else cx.logic.all_of(parts))])


def meaning_of_definition(cx: Context, definition: Definition) -> Meaning:
    if definition.bounds:
        return piecewise.tightest(cx, definition)
    if definition.cases:
        return piecewise.by_cases(cx, definition)
    solve = _SOLVED.get(definition.constraint.name)
    return meaning_of(cx, definition.constraint) if solve is None else solve(cx, definition)
