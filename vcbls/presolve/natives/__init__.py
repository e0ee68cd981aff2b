"""Propagators for the `vcbls_` predicates."""

from vcbls.presolve.natives import counting, extensional, ordering, permutations, scheduling
from vcbls.propagation.native import Native

NATIVES: dict[str, tuple[type[Native], str]] = {
    "vcbls_all_different": (permutations.AllDifferent, "V"),
    "vcbls_all_different_except": (permutations.AllDifferent, "Vc"),
    "vcbls_circuit": (permutations.Circuit, "Vc"),
    "vcbls_subcircuit": (permutations.Circuit, "Vc"),
    "vcbls_inverse": (permutations.Inverse, "VVcc"),
    "vcbls_global_cardinality": (counting.Cardinality, "VcV"),
    "vcbls_global_cardinality_low_up": (counting.CardinalityBounds, "Vccc"),
    "vcbls_count": (counting.Count, "Vvv"),
    "vcbls_among": (counting.Among, "vVc"),
    "vcbls_nvalue": (counting.NumValues, "vV"),
    "vcbls_bin_packing_load": (counting.BinLoads, "VVcc"),
    "vcbls_cumulative": (scheduling.Cumulative, "VVVv"),
    "vcbls_disjunctive": (scheduling.Disjunctive, "VV"),
    "vcbls_disjunctive_strict": (scheduling.Disjunctive, "VV"),
    "vcbls_diffn": (scheduling.NoOverlap, "VVVV"),
    "vcbls_diffn_nonstrict": (scheduling.NoOverlap, "VVVV"),
    "vcbls_table": (extensional.Table, "Vc"),
    "vcbls_regular": (extensional.Regular, "Vccccc"),
    "vcbls_lex_less": (ordering.Lexicographic, "VV"),
    "vcbls_lex_lesseq": (ordering.Lexicographic, "VV"),
    "vcbls_sort": (ordering.Sort, "VV"),
    "vcbls_arg_max": (ordering.ArgExtreme, "Vvc"),
    "vcbls_arg_min": (ordering.ArgExtreme, "Vvc"),
}
"""Each predicate's propagator, and its signature as `Native` reads it."""
