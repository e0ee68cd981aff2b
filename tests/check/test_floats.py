"""The float builtins, and their one tolerance."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vcbls.check import Checker
from vcbls.check.floats import FLOAT_PLAIN, FLOAT_REIFIABLE
from vcbls.constraints.catalogue import FLOAT_PREDICATES
from vcbls.flatzinc import parse


def test_every_float_predicate_has_a_meaning():
    reified = {f"{name}_reif" for name in FLOAT_REIFIABLE}
    assert FLOAT_PREDICATES.keys() == {*FLOAT_PLAIN, *FLOAT_REIFIABLE, *reified}


@given(st.floats(-1e15, 1e15), st.floats(-1e-8, 1e-8), st.floats(-1e-11, 1e-11))
def test_exactly_one_of_less_equal_and_greater_holds(a, shift, stretch):
    b = a * (1 + stretch) + shift
    eq, ne, le, lt = (FLOAT_REIFIABLE[f"float_{name}"] for name in ("eq", "ne", "le", "lt"))
    assert lt(a, b) + eq(a, b) + lt(b, a) == 1
    assert (ne(a, b), le(a, b)) == (not eq(a, b), not lt(b, a))


@pytest.mark.parametrize(
    ("call", "x", "holds"),
    [
        ("float_eq(x, 0.3)", 0.1 + 0.2, True),
        ("float_lt(0.3, x)", 0.1 + 0.2, False),
        ("float_le(x, 1.0)", 1 + 5e-10, True),
        ("float_le(x, 1.0)", 1 + 2e-9, False),
        ("float_le(x, 1e9)", 1e9 + 5e-4, True),
        ("float_le(x, 1e9)", 1e9 + 2e-3, False),
        ("float_lin_le([1.0, 1e9], [x, 1.0], 1000000005.0)", 5.01, False),
        ("float_lin_le([1e300], [x], 0.0)", -1e300, False),
        ("float_div(1.0, x, 0.0)", 0.0, False),
        ("float_div(x, x, 1.0)", 0.0, False),
        ("float_ln(x, -700.0)", 0.0, False),
        ("float_sqrt(x, 0.0)", -1e-300, False),
        ("float_pow(x, 0.5, 1.0)", -1.0, False),
        ("float_pow(x, 3.0, -8.0)", -2.0, True),
        ("float_pow(x, -1.0, 0.0)", 0.0, False),
        ("float_exp(x, 1e308)", 1e4, False),
        ("float_acos(x, 0.0)", 1.5, False),
        ("float_ne(x, 1.0)", math.nan, False),
        ("float_le(1.0, x)", math.inf, False),
        ("float_le_reif(x, 1.0, false)", math.nan, False),
        ("float_in(x, 1.0, 2.0)", 2.5, False),
        ("array_float_minimum(x, [2.0, 1.5])", 1.5, True),
        ("array_float_element(3, [2.0, 1.5], x)", 1.5, False),
    ],
)
def test_verdicts(call, x, holds):
    model = parse(f"var float: x; constraint {call}; solve satisfy;")
    assert Checker(model).accepts([x]) == holds
