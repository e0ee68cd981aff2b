import random
from contextlib import suppress

import pytest
from hypothesis import given
from vcbls.presolve.dive import STRATEGIES, Diver, dive

from tests.presolve.helpers import SEEDS, examples, simplify_text, widen
from tests.random_models import PREDICATES, SET_PREDICATES, Builder, random_model, solutions
from vcbls.check import Checker
from vcbls.errors import VcblsError
from vcbls.model.domain import INF
from vcbls.model.model import Model
from vcbls.presolve import Unsatisfiable, simplify

WORK = 10**7


def simplified_random_model(rng, wide=False):
    while True:
        model = random_model(rng)
        with suppress(Unsatisfiable, VcblsError):
            return simplify(widen(model, rng) if wide else model).model


@examples(200)
@given(SEEDS)
def test_a_dive_reaches_every_variable_and_says_truly_whether_it_solved(seed):
    rng = random.Random(seed)
    model = simplified_random_model(rng)
    diver = Diver(model, model.decisions)
    for strategy in STRATEGIES:
        values = diver.dive(rng, WORK, strategy=strategy)
        assert all(values[var] in var.domain for var in model.variables)
        assert diver.solved == Checker(model).accepts([values[var] for var in model.variables])


@examples(200)
@given(SEEDS)
def test_every_preferred_solution_is_reached_even_after_other_dives(seed):
    """So no propagator cuts off a solution, and undoing the trail forgets everything."""
    rng = random.Random(seed)
    model = simplified_random_model(rng)
    diver = Diver(model, rng.sample(model.variables, len(model.variables)))
    found = solutions(model)
    for values in rng.sample(found, min(len(found), 8)):
        diver.dive(rng, rng.choice((50, 300, WORK)))
        prefer = dict(zip(model.variables, values, strict=True))
        assert diver.dive(rng, WORK, prefer) == prefer


@examples(150)
@given(SEEDS)
def test_a_planted_solution_survives_in_models_too_large_to_enumerate(seed):
    rng = random.Random(seed)
    builder = Builder(rng, room=10**30)
    names = [name for name in PREDICATES if name not in SET_PREDICATES]
    drawn = [builder.constraint(rng.choice(names), planted=True) for _ in range(10)]
    broken = Checker(Model(builder.variables, drawn)).violated(builder.planted)
    result = simplify(Model(builder.variables, [each for each in drawn if each not in broken]))
    variables = result.model.variables
    prefer = result.project(dict(zip(builder.variables, builder.planted, strict=True)))
    assert result.restore([prefer[var] for var in variables]) == builder.planted
    diver = Diver(result.model, rng.sample(variables, len(variables)))
    assert diver.dive(rng, WORK, prefer) == prefer
    values = diver.dive(rng, WORK)
    restored = result.restore([values[var] for var in variables])
    assert set(Checker(Model(builder.variables, drawn)).violated(restored)) <= set(broken) or (
        not diver.solved
    )


@examples(100)
@given(SEEDS)
def test_values_stay_within_huge_and_unbounded_domains(seed):
    rng = random.Random(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("vcbls.presolve.simplified.BASE_WORK", 5000)
        patch.setattr("vcbls.presolve.dive.STEP_WORK", 500)
        model = simplified_random_model(rng, wide=True)
        values = dive(model, [], rng, 20_000)
    assert all(value in var.domain and abs(value) < INF for var, value in values.items())


def pigeons(count, holes):
    return simplify_text(
        *(f"var 1..{holes}: x{i}" for i in range(count)),
        *(f"constraint int_ne(x{i}, x{j})" for i in range(count) for j in range(i)),
    )[1].model


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_dead_end_breaks_few_constraints(strategy):
    model = pigeons(13, 12)
    values = Diver(model, model.variables).dive(random.Random(0), WORK, strategy=strategy)
    assert 1 <= len(Checker(model).violated([values[var] for var in model.variables])) <= 3


def test_work_ends_a_dive_and_a_seed_repeats_it():
    model = pigeons(40, 40)
    first, second = (dive(model, model.variables, random.Random(5), 3000) for _ in range(2))
    assert first == second
    assert 0 < len(first) < 40
