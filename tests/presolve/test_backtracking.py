import random
from contextlib import suppress
from itertools import islice

import pytest
from hypothesis import given

from tests.presolve.helpers import SEEDS, examples, simplify_text, widen
from tests.random_models import planted_model, random_model, random_phases, solutions
from tests.search.judging import cost
from vcbls.check import Checker
from vcbls.errors import VcblsError
from vcbls.model.domain import INF
from vcbls.model.model import Phase
from vcbls.presolve import Unsatisfiable, simplify
from vcbls.presolve.backtracking import Backtracker

WORK = 10**7


def backtracker(rng, wide=False):
    while True:
        model = random_model(rng)
        with suppress(Unsatisfiable, VcblsError):
            return Backtracker(simplify(widen(model, rng) if wide else model).model)


@examples(300)
@given(SEEDS)
def test_each_solution_comes_once_even_after_a_search_that_was_left(seed):
    rng = random.Random(seed)
    search = backtracker(rng)
    model = search.model
    search.first(random_phases(model, rng), rng.choice((50, 300, WORK)))
    found = [values for values in search.search(random_phases(model, rng)) if values is not None]
    assert sorted(found) == sorted(solutions(model))
    assert search.complete


@examples(200)
@given(SEEDS)
def test_a_falling_target_leads_to_the_optimum(seed):
    rng = random.Random(seed)
    search, best = backtracker(rng), None
    model = search.model
    for values in search.search(random_phases(model, rng)):
        if values is not None:
            best = cost(model, values)
            search.demand(best - 1)
            search.demand(best + 5)
    assert best == min((cost(model, values) for values in solutions(model)), default=None)


@examples(150)
@given(SEEDS)
def test_a_planted_solution_survives_in_models_too_large_to_enumerate(seed):
    rng = random.Random(seed)
    model, planted = planted_model(rng)
    result = simplify(model)
    known = result.project(dict(zip(model.variables, planted, strict=True)))
    search, phases = Backtracker(result.model), random_phases(result.model, rng)
    assert result.restore(search.first(phases, WORK, prefer=known)) == planted
    assert result.restore(search.first(phases, WORK, given=known)) == planted


@examples(100)
@given(SEEDS)
def test_huge_and_unbounded_domains_give_only_solutions(seed):
    rng = random.Random(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("vcbls.presolve.simplified.BASE_WORK", 5000)
        patch.setattr("vcbls.presolve.backtracking.STEP_WORK", 500)
        search = backtracker(rng, wide=True)
    for values in islice(search.search(random_phases(search.model, rng)), 100):
        assert values is None or Checker(search.model).accepts(values)
        assert all(abs(value) < INF for value in values or ())


def test_a_search_that_drops_creeping_bounds_does_not_claim_to_be_complete():
    _, result = simplify_text(
        "var 0..1000000000: x",
        "var 0..1000000000: y",
        "var bool: b",
        "constraint int_lt(x, y)",
        "constraint int_lt_reif(y, x, b)",
    )
    search = Backtracker(result.model)
    flag = next(var for var in result.model.variables if var.kind == "bool")
    assert not any(search.search([], given={flag: 1}))
    assert not search.complete


def test_phases_are_followed_in_their_order():
    _, result = simplify_text("var 1..3: x", "var 1..3: y", "constraint int_ne(x, y)")
    x, y = result.model.variables
    phases = [Phase((y,), "input_order", "max"), Phase((x,), "input_order", "max")]
    assert Backtracker(result.model).first(phases, WORK) == [2, 3]
