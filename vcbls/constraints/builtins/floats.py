"""The float builtins. `floats` restates them in integers, so they need only be read."""

from __future__ import annotations

from vcbls.constraints.predicate import Predicate, not_empty, same_length

_RELATIONS = ("eq", "ne", "le", "lt")
_ANGULAR = ("sin", "cos", "tan", "asin", "acos", "atan")
_UNARY = ("abs", "sqrt", "exp", "ln", "log2", "log10", *_ANGULAR, *(f"{f}h" for f in _ANGULAR))
_BINARY = ("plus", "times", "div", "pow", "min", "max")
_LINEAR = "float[], var float[], float"

PREDICATES = (
    *(Predicate(f"float_{name}", "var float, var float", reifiable=True) for name in _RELATIONS),
    *(
        Predicate(f"float_lin_{name}", _LINEAR, rule=same_length(0, 1), reifiable=True)
        for name in _RELATIONS
    ),
    *(Predicate(f"float_{name}", "var float, var float") for name in _UNARY),
    *(Predicate(f"float_{name}", "var float, var float, var float") for name in _BINARY),
    Predicate("float_in", "var float, float, float"),
    Predicate("int2float", "var int, var float"),
    Predicate("array_float_minimum", "var float, var float[]", rule=not_empty(1)),
    Predicate("array_float_maximum", "var float, var float[]", rule=not_empty(1)),
    Predicate("array_float_element", "var int, float[], var float"),
    Predicate("array_var_float_element", "var int, var float[], var float"),
)
