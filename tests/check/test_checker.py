import itertools
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.random_models import PREDICATES, assignments, random_model, solutions, to_flatzinc
from vcbls.check import MEANINGS, Checker
from vcbls.errors import VcblsError
from vcbls.flatzinc import parse
from vcbls.model.domain import UNBOUNDED, Domain
from vcbls.model.model import Constraint, Model, Var

seeded = settings(derandomize=True, deadline=None, max_examples=100, database=None)
seeds = st.integers(0, 10**9).map(random.Random)


def integers(count, domain):
    return [Var(i, f"x{i}", "int", domain) for i in range(count)]


@seeded
@given(seeds)
def test_accepts_agrees_with_a_full_check(rng):
    model = random_model(rng, sets=True)
    checker = Checker(model)
    for values in itertools.islice(assignments(model), 200):
        assert checker.accepts(values) == (not Checker(model).violated(values))


@seeded
@given(seeds)
def test_accepts_follows_small_changes_through_shared_arrays(rng):
    xs = integers(60, Domain.range(0, 3))
    shared, constant = tuple(xs[:30]), (0, 1) * 10
    constraints = [
        *(Constraint("array_var_int_element", (k, shared, rng.choice(xs))) for k in (1, 7, 30)),
        *(Constraint("int_le", tuple(rng.sample(xs, 2))) for _ in range(10)),
        Constraint("int_lin_le", (constant, tuple(xs[25:45]), 4)),
        Constraint("int_lin_le", ((1,) * 30, shared, 9)),
        Constraint("array_int_element", (1, constant, xs[50])),
    ]
    model = Model(xs, constraints)
    checker, values = Checker(model), [0] * len(xs)
    for _ in range(50):
        before = list(values)
        for _ in range(rng.choice((0, 1, 1, 2, 20))):
            values[rng.randrange(len(xs))] = rng.randint(0, 4)  # in place, as a caller may
        accepted = checker.accepts(values)
        assert accepted == (not checker.violated(values))
        if not accepted:
            values[:] = before


def test_violated_names_variables_and_constraints():
    x, s = Var(0, "x", "int", Domain.of([1, 5])), Var(1, "s", "set", Domain.range(1, 3))
    inside = Constraint("set_in", (x, s))
    checker = Checker(Model([x, s], [inside]))
    assert checker.violated([1, Domain.of([1])]) == []
    assert checker.violated([3, Domain.of([4])]) == [x, s, inside]


def test_numpy_integers_do_not_wrap():
    x, y = integers(2, UNBOUNDED)
    checker = Checker(Model([x, y], [Constraint("int_times", (x, x, y))]))
    assert not checker.accepts(list(np.array([2**32, 0])))
    assert checker.accepts(list(np.array([2**31, 2**62])))


def test_an_unknown_predicate_is_refused_by_name():
    with pytest.raises(VcblsError, match=r"line 7.*mystery"):
        Checker(Model([], [Constraint("mystery", (), line=7)]))


def test_random_models_cover_every_predicate_and_both_outcomes():
    assert set(PREDICATES) == set(MEANINGS)
    rng = random.Random(0)
    satisfiable = [bool(solutions(random_model(rng))) for _ in range(150)]
    assert 0.5 < np.mean(satisfiable) < 0.95


@pytest.mark.parametrize("name", PREDICATES)
def test_random_models_survive_being_written_and_read(name):
    model = random_model(random.Random(name), [name], sets=True)
    assert solutions(parse(to_flatzinc(model))) == solutions(model)
