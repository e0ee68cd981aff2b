"""Every predicate that vcbls accepts. A new family is added to one of the two lists."""

from __future__ import annotations

from vcbls.constraints.builtins import arithmetic, element, extremes, floats, linear, logic, sets
from vcbls.constraints.natives import (
    all_different,
    circuit,
    counting,
    inverse,
    ordering,
    regular,
    scheduling,
    table,
)
from vcbls.constraints.predicate import Predicate

_BUILTINS = (linear, logic, arithmetic, extremes, element, sets)
_NATIVES = (all_different, counting, circuit, inverse, scheduling, table, regular, ordering)

PREDICATES: dict[str, Predicate] = {
    form.name: form
    for family in (*_BUILTINS, *_NATIVES)
    for predicate in family.PREDICATES
    for form in predicate.forms()
}

FLOAT_PREDICATES: dict[str, Predicate] = {
    form.name: form for predicate in floats.PREDICATES for form in predicate.forms()
}
"""Only the reader and `floats` meet these."""
