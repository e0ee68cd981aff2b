"""Simplification: a smaller model with the same solutions, and the way back.

The simplified model has only integer and Boolean variables, none of them fixed, and only the
constraints below. Booleans are 0/1 integers and may stand anywhere. An argument may be a constant
unless noted.

    int_lin_eq, int_lin_ne, int_lin_le (coefs, vars, c), and their _reif (coefs, vars, c, b)
        vars are distinct Vars, at least one; coefs are not zero and have gcd 1; b is a Var
    bool_clause(pos, neg), bool_clause_reif(pos, neg, b), array_bool_and(xs, b)
        the arrays hold distinct Vars, at least one in all; b is a Var
    array_bool_xor(xs)                      distinct Vars, and at most one constant 1
    set_in_reif(x, S, b)                    x and b are Vars
    int_times, int_div, int_mod, int_pow (x, y, z); int_abs(x, y)
    array_int_maximum(m, xs), array_int_minimum(m, xs)
    array_int_element(i, constants, y), array_var_int_element(i, terms, y)
        i is a Var whose domain lies within 1..n
    vcbls_* and vcbls_*_reif                arguments as given, but for substitution; the last
        argument of a _reif is a Var or 0

Domains are part of the model: constraints that they entail are gone.
"""

from vcbls.presolve.simplified import Simplified, simplify
from vcbls.propagation.store import Unsatisfiable

__all__ = ["Simplified", "Unsatisfiable", "simplify"]
