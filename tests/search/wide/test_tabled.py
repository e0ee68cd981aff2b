"""The GPU's search on score tables, run on the CPU, against brute force."""

from functools import partial
from itertools import permutations, product

import jax
import numpy as np
import pytest

from tests.on_device import waits_for_the_host
from tests.quick import unoptimised  # noqa: F401
from vcbls.flatzinc import parse
from vcbls.kernels.wide import tabu
from vcbls.search import run as run_module
from vcbls.search.protocol import Options, Progress
from vcbls.search.wide import search as wide

COST = np.random.default_rng(0).integers(1, 50, (6, 6))
NAMES = ", ".join(f"x{k}" for k in range(6))
CLIQUE = "".join(f"var 1..3: {x} :: output_var;" for x in "abcd") + "".join(
    f"constraint int_ne({pair});" for pair in ("a, b", "b, c", "c, d", "d, a", "a, c")
)


@pytest.fixture
def solve(monkeypatch):
    monkeypatch.setenv("VCBLS_FORCE_WALKERS", "3")
    monkeypatch.setattr(wide, "walk", None)  # the simple walkers

    def solve(text, **options):
        found = []
        progress = Progress(lambda values, cost: found.append((tuple(values), cost)), pytest.fail)
        run_module.run(parse(text), Options(device="gpu", **options), progress)
        return found, progress

    return solve


def test_a_sum_is_maximised_under_constraints_with_no_wait_for_the_host(solve, monkeypatch):
    text = "".join(f"var 1..6: x{k} :: output_var; var 0..50: c{k};" for k in range(6))
    text += "var 0..999: total;" + "".join(
        f"constraint array_int_element(x{k}, {COST[k].tolist()}, c{k});" for k in range(6)
    )
    text += f"""constraint vcbls_all_different([{NAMES}]); constraint int_lt(x0, x1);
        constraint int_lin_eq([1,1,1,1,1,1,-1], [{NAMES.replace("x", "c")}, total], 0);
        solve maximize total;"""
    calls, walk = [], tabu.walk
    monkeypatch.setattr(tabu, "walk", lambda *x, **more: calls.append(x) or walk(*x, **more))
    found, progress = solve(text, iterations=300)
    best = max(COST[range(6), x].sum() for x in permutations(range(6)) if x[0] < x[1])
    assert found[-1][1] == best and 0 < progress.moves <= 300 * 3 * (30 + 15)
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), calls[0])
    with jax.enable_x64(True):
        assert not waits_for_the_host(partial(walk, optimising=True), *shapes)


def test_a_maximum_is_pressed_down_where_no_one_move_lowers_it(solve):
    """Twelve pairs must each be 3 apart, so the least maximum is 4, and all pairs share it."""
    text = "var 1..60: top;" + "".join(
        f"var 1..60: a{k}; var 1..60: b{k}; var -59..59: d{k}; var 3..59: e{k};" for k in range(12)
    )
    for k in range(12):
        text += f"constraint int_lin_eq([1, -1, -1], [a{k}, b{k}, d{k}], 0) :: defines_var(d{k});"
        text += f"constraint int_abs(d{k}, e{k}) :: defines_var(e{k});"
    every = ", ".join(f"a{k}, b{k}" for k in range(12))
    text += f"constraint array_int_maximum(top, [{every}]); solve minimize top;"
    assert solve(text, iterations=2000)[0][-1][1] == 4


def test_it_goes_on_to_other_solutions(solve):
    found, _ = solve(CLIQUE + "solve satisfy;", iterations=5000, solutions=6)
    colourings = product((1, 2, 3), repeat=4)
    expected = {x for x in colourings if len(set(x[:3])) == 3 and x[1] == x[3]}
    assert {values for values, _ in found} == expected


def test_with_no_solution_it_reports_the_violation(solve):
    found, progress = solve(CLIQUE + "constraint int_ne(b, d); solve satisfy;", iterations=100)
    assert not found and progress.violation == 1 and len(progress.most_violated()) == 1
