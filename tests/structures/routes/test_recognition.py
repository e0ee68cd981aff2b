import random
import shutil

import pytest

from tests.structures.routes.plain import Case, case, measure, wander
from tests.structures.routes.statements import LIST, PAIRS, SHORTEST, STATEMENTS, TOUR, data

pytestmark = pytest.mark.skipif(not shutil.which("minizinc"), reason="MiniZinc is not installed")


@pytest.mark.parametrize("name", STATEMENTS)
def test_a_statement_is_recognised_and_means_what_the_checker_says(name):
    statement, stated = STATEMENTS[name], case(name, customers=9)
    routing, problem = stated.routing, stated.routing.problem
    assert problem.routes == (1 if statement.single else 3)
    assert len(problem.quantities) == statement.quantities
    if not statement.whole:
        return
    assert not routing.remainder
    goal, solutions = stated.simplified.model.objective, 0
    for routes, measured in wander(problem, random.Random(1), 400):
        values = routing.values(routes)
        if not any(measured.excess):
            assert stated.cost(values) == measured.cost
            if stated.model.sense == "satisfy" or values[goal.index] in goal.domain:
                assert stated.accepts(values), routes
                solutions += 1
        elif not problem.ties:  # a shared variable takes its value from only one of its nodes
            assert not stated.accepts(values), routes
    assert solutions


@pytest.mark.parametrize("name", ["windows", "prizes", "list", "path", "load still to deliver"])
def test_routes_are_adopted_from_their_own_values(name):
    stated = case(name)
    variables = stated.simplified.model.variables
    for routes, measured in wander(stated.routing.problem, random.Random(2), 30):
        if not measured.excess[-3]:
            values = dict(zip(variables, stated.routing.values(routes), strict=True))
            assert stated.routing.adopt(values) == routes


@pytest.mark.parametrize("name", ["windows", "list"])
def test_any_assignment_is_adopted_as_far_as_it_goes(name):
    stated, rng = case(name), random.Random(3)
    for _ in range(50):
        values = {x: rng.randint(-1, 22) for x in stated.simplified.model.variables[::2]}
        routed = [c for route in stated.routing.adopt(values) for c in route]
        assert len(set(routed)) == len(routed)
        assert set(routed) <= set(range(stated.routing.problem.customers))


@pytest.mark.parametrize("name", STATEMENTS)
def test_first_values_are_a_solution_or_are_not_given(name):
    stated = case(name, customers=9)
    values, goal = stated.routing.first_values(), stated.simplified.model.objective
    if name in ("load", "tour", "list"):
        assert values is not None
    if values is not None and (
        stated.model.sense == "satisfy" or values[goal.index] in goal.domain
    ):
        assert stated.accepts(values)


def test_a_plain_measure_counts_each_kind_of_excess():
    problem = case("kept apart").routing.problem
    overload, _, ties, _ = measure(problem, [list(range(problem.customers)), [], []]).excess
    assert overload > 0 and ties == len(problem.ties)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            f"""{TOUR} array [N] of var 0..100000: heat; constraint forall (i in S) (heat[i] = 1);
            constraint forall (i in 1..n + m) (heat[next[i]] >= 2 * heat[i]); {SHORTEST}""",
            "no factor",
        ),
        (
            f"""{PAIRS} array [V, N] of var N: next; constraint forall (v in V) (
            subcircuit(next[v, ..])); solve minimize sum (v in V, i in N) (d[i, next[v, i]]);""",
            "second circuit",
        ),
        (
            f"{LIST} solve minimize sum (k in 1..n - 1) (k * km[order[k], order[k + 1]]);",
            "depends on their position",
        ),
    ],
)
def test_a_near_miss_says_what_stood_in_the_way(text, words):
    assert any(words in obstacle.sentence for obstacle in Case(data(9, 3) + text).obstacles)


def test_cycles_that_only_share_a_number_are_no_routes():
    text = """array [C] of var C: next; array [C] of var C: ring; constraint all_different(next);
        constraint forall (i in C) (ring[next[i]] = ring[i]) /\\ nvalue(ring) = 3;
        solve minimize sum (i in C) (km[i, next[i]]);"""
    assert Case(data(9, 3) + text).routing is None


def test_a_permutation_that_is_no_tour_is_left_alone():
    text = f"{LIST} solve minimize sum (i, j in C) (demand[i] * km[order[i], order[j]]);"
    assert Case(data(7, 3) + text).routing is None
