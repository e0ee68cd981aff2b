"""Constraints marked as redundant hold in every solution, whether or not they are redundant."""

import itertools
import random

import pytest

from tests.random_models import random_model
from vcbls.check import Checker
from vcbls.flatzinc import parse
from vcbls.presolve import simplify
from vcbls.presolve.redundancy import Redundancy
from vcbls.search.formulation import by_variable
from vcbls.search.protocol import Options, Progress
from vcbls.search.run import run

SIZE = 7
NUMBERS = range(1, SIZE + 1)


def view(extra=""):
    """An order to be sorted backwards, and its inverse, which only a marked constraint ties."""
    order, place = (", ".join(f"{name}{k}" for k in NUMBERS) for name in "op")
    return parse(f"""{" ".join(f"var 1..{SIZE}: {name}{k};" for name in "op" for k in NUMBERS)}
        var 0..999: cost;
        constraint vcbls_all_different([{order}]);
        constraint vcbls_inverse([{order}], [{place}], 1, 1) :: vcbls_redundant;
        constraint int_lin_eq({[*NUMBERS, -1]}, [{order}, cost], 0) :: defines_var(cost); {extra}
        solve minimize cost;""")


def solve(model, **options):
    found, log = [], []
    progress = Progress(on_solution=lambda *pair: found.append(pair), log=log.append)
    run(model, Options(**{"iterations": 30_000} | options), progress)
    assert not any(Checker(model).violated(values) for values, _ in found)
    return found, progress.status, any("redundant" in line for line in log)


def test_a_second_view_is_left_out_of_the_search_and_completed(without_propagation):
    model = view()
    essential = Redundancy(simplify(model)).essential.model
    assert not any(var.name.startswith("p") for var in essential.variables)
    found, _, counted = solve(model)
    assert found[-1][1] == sum(k * (SIZE + 1 - k) for k in NUMBERS) and not counted


@pytest.mark.parametrize("search", ["portfolio", "tabu"])
def test_a_marked_constraint_that_is_needed_comes_to_count(without_propagation, search):
    model = view("constraint int_lin_le([1, -1], [p1, p7], -2) :: vcbls_redundant;")
    best = min(
        sum(k * value for k, value in enumerate(order, 1))
        for order in itertools.permutations(NUMBERS)
        if order.index(1) + 2 <= order.index(7)
    )
    found, _, counted = solve(model, search=search)
    assert found[-1][1] == best and counted


def test_one_that_only_picks_among_equals_is_met_by_a_repair(without_propagation):
    model = view("""var 1..9: a; var 1..9: b; constraint int_ne(a, b);
        constraint int_lin_eq([1, 2], [a, b], 20) :: vcbls_redundant;""")
    found, _, counted = solve(model)
    assert found[-1][1] == sum(k * (SIZE + 1 - k) for k in NUMBERS) and not counted


def test_definitions_stay_with_whoever_reads_them():
    model = parse("""var 0..9: x; var 0..9: y; var 0..9: z;
        var 0..81: shared :: var_is_introduced; var bool: own :: var_is_introduced; var bool: p;
        constraint int_times(x, y, shared) :: defines_var(shared) :: vcbls_redundant;
        constraint int_le_reif(z, x, own) :: defines_var(own);
        constraint bool_clause([own, p], []) :: vcbls_redundant;
        constraint int_lin_le([1, 1], [shared, x], 40);
        solve maximize x;""")
    left_out = Redundancy(simplify(model)).left_out
    assert [constraint.line for constraint in left_out] == [4, 5]


@pytest.mark.parametrize("seed", range(60))
def test_random_marks_change_no_answer(seed):
    rng = random.Random(seed)
    model = random_model(rng, sets=seed % 3 == 0)
    plain, claim, _ = solve(model, iterations=300)
    for constraint in model.constraints:
        constraint.redundant = rng.random() < 0.5
    found, status, _ = solve(model, iterations=600)
    assert bool(found) == bool(plain)
    if found and "optimal" in (claim, status):
        assert found[-1][1] == plain[-1][1]
    if not plain:
        return
    redundancy = Redundancy(simplify(model))
    if redundancy.left_out:
        completed = next(redundancy.candidates(by_variable(model, plain[-1][0])))
        assert not Checker(model).violated(completed)
