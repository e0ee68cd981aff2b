"""The graph against the checker, on random models of every predicate and idiom."""

import random

import pytest

from tests.idioms import IDIOMS, Sketch
from tests.lowering.oracles import check_model, random_policy
from tests.random_models import PREDICATES, SET_PREDICATES, random_model, solutions
from vcbls.classify import Policy
from vcbls.presolve import Unsatisfiable, simplify

NAMES = [name for name in PREDICATES if name not in SET_PREDICATES]


def check_seed(seed, names):
    rng = random.Random(seed)
    try:
        model = simplify(random_model(rng, names)).model
    except Unsatisfiable:
        return 0
    known = solutions(model)
    for policy in (Policy(), random_policy(rng, model)):
        check_model(model, policy, known, rng)
    return 1


def check_idiom(seed, idiom):
    rng = random.Random(seed)
    sketch = Sketch(rng)
    idiom(sketch, rng)
    try:
        model, known = sketch.simplified()
    except Unsatisfiable:
        return 0
    for policy in (Policy(), random_policy(rng, model)):
        check_model(model, policy, known, rng, states=20)
    return 1


@pytest.mark.parametrize("name", NAMES)
def test_each_predicate(name):
    assert sum(check_seed(seed, [name]) for seed in range(8))


def test_mixed_predicates():
    assert sum(check_seed(seed, NAMES) for seed in range(100)) > 40


@pytest.mark.parametrize("idiom", IDIOMS)
def test_each_idiom(idiom):
    assert sum(check_idiom(seed, idiom) for seed in range(6))
