"""Free floats, against known optima."""

import math
from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.floats.expressions import Expressions
from tests.search.judging import solve
from vcbls.flatzinc import parse


def linear_model(seed, switched):
    """Demands are met from sources. If `switched`, a source that is used has a fixed cost."""
    rng, n, m = np.random.default_rng(seed), 5, 3
    rows, demand = rng.random((m, n)) + 0.1, rng.random(m) * 10 + 5
    costs = np.r_[rng.random(n) + 1, (rng.random(n) * 8 + 1) * switched]
    xs, fs = ", ".join(f"x{k}" for k in range(n)), ", ".join(f"f{k}" for k in range(n))
    items = [
        f"var 0.0..20.0: x{k}; var {1 - switched}..1: o{k}; var float: f{k};" for k in range(n)
    ]
    items.append("var float: cost;")
    for k in range(n):
        items.append(f"constraint int2float(o{k}, f{k});")
        items.append(f"constraint float_lin_le([1.0, -20.0], [x{k}, f{k}], 0.0);")
    for k, relation in enumerate(("eq", "le", "le")):
        items.append(
            f"constraint float_lin_{relation}({(-rows[k]).tolist()}, [{xs}], {-demand[k]});"
        )
    items.append(f"constraint float_lin_eq({[*costs.tolist(), -1.0]}, [{xs}, {fs}, cost], 0.0);")
    constraints = [
        LinearConstraint(np.c_[rows, 0 * rows], demand, [demand[0], np.inf, np.inf]),
        LinearConstraint(np.c_[np.eye(n), -20 * np.eye(n)], ub=0),
    ]
    integrality, bounds = np.repeat([0, 1], n), Bounds(0, np.repeat([20, 1], n))
    best = milp(costs, constraints=constraints, integrality=integrality, bounds=bounds).fun
    return parse("\n".join([*items, "solve minimize cost;"])), best


@pytest.mark.parametrize("switched", [False, True])
def test_linear_models_reach_their_optimum_and_claim_nothing(switched):
    feasible = 0
    for seed in range(4 if switched else 12):
        model, best = linear_model(seed, switched)
        if best is not None:
            feasible += 1
            found, progress, _ = solve(model, seed=seed, iterations=10_000)
            assert found[-1][1] == pytest.approx(best, rel=1e-7)
            assert (progress.status, progress.objective_bound) == ("solution", None)
    assert feasible >= 2


def test_expressions_end_no_worse_than_the_best_point_of_a_grid():
    behind = []
    for seed in range(25):
        case = Expressions(seed, exact=False, leaves=2, free=True)
        if not (grid := [float(values[case.objective]) for values in case.assignments()]):
            continue
        found, _, _ = solve(case.model(), seed=seed, iterations=1500)
        assert all(math.isfinite(value) for values, _ in found for value in values)
        sign = 1 if case.sense == "minimize" else -1
        best = min(sign * value for value in grid)
        if not found or sign * found[-1][1] > best + 1e-6 * (1 + abs(best)):
            behind.append(seed)
    assert len(behind) <= 1, behind


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("var 0.0..9.0: x; constraint float_times(x, x, 2.0); solve satisfy;", math.sqrt(2)),
        ("var float: x; constraint float_exp(x, 1e-3); solve satisfy;", math.log(1e-3)),
        ("var float: x; constraint float_lt(1.0, x); solve minimize x;", 1),
        ("var 0.0..1.0 union 3.0..4.0: x; constraint float_le(1.2, x); solve minimize x;", 3),
        ("var {0.5, 2.25, 7.0}: x; constraint float_ne(x, 7.0); solve maximize x;", 2.25),
        ("var -9.0..9.0: x; var float: y; constraint float_sqrt(x, y); solve minimize y;", 0),
        ("var 1e6..1e9: x; constraint float_lin_le([3.0], [x], 1e7); solve maximize x;", 1e7 / 3),
        (
            """var float: x; var float: a; var float: b; var float: m;
            constraint float_plus(x, -0.3, a); constraint float_lin_eq([2.0, 1.0], [x, b], 3.0);
            constraint float_max(a, b, m); solve minimize m;""",
            1.1,
        ),
    ],
)
def test_the_first_variable_ends_where_it_should(text, expected):
    found, _, _ = solve(parse(text), iterations=3000)
    assert found[-1][0][0] == pytest.approx(expected, rel=1e-9, abs=1e-7)


def test_disequalities_whose_sides_are_decided_by_other_rows():
    names = [f"x{k}" for k in range(4)]
    items = [f"var 0.0..1.0: {x};" for x in [*names, "least"]]
    items += [f"constraint float_ne({x}, {y});" for x, y in combinations(names, 2)]
    items += [f"constraint float_lt({x}, {y});" for x, y in pairwise(["least", *names])]
    for seed in range(2):
        model = parse("\n".join([*items, "solve maximize least;"]))
        found, _, _ = solve(
            model, lambda found, _: found and found[-1][1] > 0.9999, seed=seed, iterations=50_000
        )
        assert found[-1][1] > 0.9999


@pytest.mark.parametrize("empty", ["var 2.0..1.0: e;", "var 2..1: e;", "var 3.0..4.0: e = x;"])
def test_an_empty_domain_is_a_proof(empty):
    model = parse(f"var 0.0..1.0: x; {empty} solve minimize x;")
    assert solve(model)[1].status == "unsatisfiable"


def test_the_seed_decides_a_run_that_counts_iterations():
    model, _ = linear_model(1, True)
    first, second = (solve(model, seed=5, iterations=5000)[0] for _ in range(2))
    assert first == second != []


def test_goals_hold_a_float_while_later_ones_gain():
    text = """var 0.0..3.3: x; var 0.0..9.0: y; var 0..3: n; var float: k;
        constraint int2float(n, k); constraint float_lin_le([1.0, 1.0, 1.0], [x, y, k], 7.5);
        solve :: goal_hierarchy([max_goal(x), max_goal(n), float_max_goal(y)]) satisfy;"""
    found, _, _ = solve(parse(text), iterations=6000)
    assert found[-1][0][:3] == pytest.approx([3.3, 1.2, 3], abs=1e-8)
