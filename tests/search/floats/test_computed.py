"""Floats that follow from integers, against brute force."""

import pytest

from tests.floats.expressions import Expressions
from tests.search.judging import solve
from vcbls.flatzinc import parse


def judged(case, seed):
    """The run's status, once its answers have been compared with the oracle's."""
    for _ in range(case.rng.randint(0, 2)):
        case.constrain()
    model, pick = case.model(), min if case.sense == "minimize" else max
    solutions = case.solutions()
    found, progress, _ = solve(model, seed=seed, iterations=3000)
    for values, objective in found:
        truth = case.values(values[var.index] for var in model.variables if var.kind == "int")
        assert truth in solutions
        assert objective == pytest.approx(float(truth[case.objective]), rel=1e-9, abs=1e-9)
    assert bool(found) == bool(solutions)
    if found:
        best = pick(values[case.objective] for values in solutions)
        assert found[-1][1] == pytest.approx(float(best), rel=1e-6, abs=1e-6)
    return progress.status


def test_decimal_arithmetic_ends_with_a_true_proof():
    statuses = [judged(Expressions(seed, exact=True), seed) for seed in range(150)]
    assert statuses.count("optimal") > 100
    assert "unsatisfiable" in statuses


def test_other_functions_reach_the_optimum_and_stay_in_their_domains():
    statuses = [judged(Expressions(seed, exact=False), seed) for seed in range(150)]
    assert statuses.count("solution") > 40


@pytest.mark.parametrize(
    ("prices", "status"),
    [
        ("3.55, 1.1, 9.539999999999999", "optimal"),
        ("0.3333333333333333, 0.5, 0.7", "optimal"),
        ("1.4142135623730951, 3.0, 2.0", "solution"),
        ("1.0000000000002, 1.0000000000001, 2.0", "solution"),
        ("1e15, 0.002, 0.001", "solution"),
    ],
)
def test_only_exact_prices_give_a_proof(prices, status):
    text = f"var 1..3: k; var float: y; constraint array_float_element(k, [{prices}], y);"
    found, progress, _ = solve(parse(text + "solve minimize y;"))
    assert (found[-1][1], progress.status) == (min(map(float, prices.split(","))), status)


@pytest.mark.parametrize(
    ("row", "status"),
    [
        ("float_lin_eq([0.1], [x], 0.3)", "all"),
        ("float_lin_eq([0.1], [x], 0.35)", "unsatisfiable"),
        ("float_lin_lt([-0.1], [x], -0.3)", "unsatisfiable"),
        ("float_lin_eq([0.3333333333], [x], 1.0)", "solution"),
        ("float_sqrt(x, 1.5)", "unknown"),
    ],
)
def test_no_solution_is_claimed_only_in_exact_arithmetic(row, status):
    text = f"var 0..3: n; var float: x; constraint int2float(n, x); constraint {row};"
    assert solve(parse(text + "solve satisfy;"), solutions=None)[1].status == status


@pytest.mark.parametrize(
    "rows",
    [
        ["float_lin_eq([0.1, 1.0], [x, 1e9], 1000000000.3)"],
        ["float_lin_le([-0.1, -1.0], [x, 1e10], -10000000000.3)"],
        ["float_lin_le([0.1, 1.0], [x, 1e10], 10000000000.3)", "float_le(3.0, x)"],
        [
            "float_lin_eq([0.1, -1.0], [x, y], -1000000000.1)",
            "float_plus(y, -1e9, z)",
            "float_eq(z, 0.4)",
        ],
    ],
)
def test_noise_from_large_constants_refutes_nothing(rows):
    text = "var 0..3: n; var float: x; var float: y; var float: z; constraint int2float(n, x);"
    text += "".join(f"constraint {row};" for row in rows)
    if len(rows) < 3:
        text = text.replace("var float: y; var float: z;", "")
    assert solve(parse(text + "solve satisfy;"))[1].status != "unsatisfiable"


@pytest.mark.parametrize("call", ["float_div(1.0, d, y)", "float_ln(d, y)"])
def test_what_is_left_of_a_cancellation_is_no_argument(call):
    text = f"""var 3..3: n; var float: x; var float: d; var float: y; constraint int2float(n, x);
        constraint float_lin_eq([0.1, -1.0], [x, d], 0.3); constraint {call}; solve satisfy;"""
    assert solve(parse(text))[0] == []


def test_all_solutions_differ_in_the_floats_that_are_shown():
    text = """var -2..2: n; var float: x; var float: y :: output_var;
        constraint int2float(n, x); constraint float_times(x, x, y); solve satisfy;"""
    found, progress, _ = solve(parse(text), solutions=None)
    assert (sorted(values[2] for values, _ in found), progress.status) == ([0, 1, 4], "all")


@pytest.mark.parametrize("curve", ["sqrt", "ln", "exp", "atan"])
def test_a_function_of_too_many_values_for_a_table(curve):
    text = f"""var 0..3000000: n; var float: x; var float: z; var float: y; var float: d;
        var float: e; constraint int2float(n, x); constraint float_times(x, 0.000001, z);
        constraint float_{curve}(z, y); constraint float_plus(y, -1.05, d);
        constraint float_abs(d, e); solve minimize e;"""
    assert solve(parse(text), iterations=20_000)[0][-1][1] < 1e-4
