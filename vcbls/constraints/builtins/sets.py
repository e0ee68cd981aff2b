"""The predicates on set variables. `presolve.sets` rewrites them all into others."""

from __future__ import annotations

from vcbls.constraints.predicate import Predicate

_RELATIONS = ("set_eq", "set_ne", "set_le", "set_lt", "set_subset", "set_superset")
_OPERATIONS = ("set_union", "set_intersect", "set_diff", "set_symdiff")

PREDICATES = (
    *(Predicate(name, "var set, var set", reifiable=True) for name in _RELATIONS),
    *(Predicate(name, "var set, var set, var set") for name in _OPERATIONS),
    Predicate("set_card", "var set, var int"),
    Predicate("array_set_element", "var int, set[], var set"),
    Predicate("array_var_set_element", "var int, var set[], var set"),
)
