"""increasing: when it is implicit, and that its inputs then reach exactly its solutions."""

import itertools
import random

import pytest

import vcbls
from tests.graph.oracles import satisfies_groups
from tests.idioms import Sketch
from tests.lowering.oracles import check_model, random_policy
from tests.random_models import solutions, to_flatzinc
from vcbls.classify import Policy, classify
from vcbls.graph.graph import Keeps
from vcbls.lowering import lower
from vcbls.model.domain import UNBOUNDED, Domain
from vcbls.presolve import Unsatisfiable, simplify

NAMES = ["vcbls_increasing", "vcbls_strictly_increasing"]
SOME = Domain.of((-7, 0, 1, 2, 30, 31, 900))


def role(sketch, **switches):
    """That of the last constraint."""
    return list(classify(simplify(sketch.model).model, Policy(**switches)).roles.values())[-1]


def ordered(name, domains):
    s = Sketch()
    s.post(name, tuple(d if isinstance(d, int) else s.var(d) for d in domains))
    return s


def nearly_alike(rng):
    """Domains that are one set, cut short here and there, with a rare hole or constant."""
    common = Domain.of(rng.sample(range(-4, 9), 5)) if rng.random() < 0.5 else Domain.range(-2, 2)
    for _ in range(rng.randint(2, 4)):
        values = list(common)[rng.random() < 0.3 : 5 - (rng.random() < 0.3)]
        if rng.random() < 0.1:
            values.remove(rng.choice(values))
        yield rng.choice(values) if rng.random() < 0.1 else Domain.of(values)


@pytest.mark.parametrize("name", NAMES)
def test_the_gaps_reach_every_solution_and_nothing_else(name):
    implicit = 0
    for seed in range(150):
        rng = random.Random(seed)
        model = ordered(name, nearly_alike(rng)).model  # not simplified, as after a work cap
        known = solutions(model)
        classification = classify(model)
        if not classification.definitions:
            continue
        implicit += 1
        lowered = lower(model, classification)
        graph = lowered.graph
        assert [group.keeps for group in graph.groups] == [Keeps.SUM]
        assert not graph.sign.any()
        states = (s for s in itertools.product(*graph.domains) if satisfies_groups(graph, s))
        assert {tuple(lowered.decode(state)) for state in states} == set(map(tuple, known))
        model.sense, model.objective = rng.choice(("minimize", "maximize")), model.variables[-1]
        for policy in (Policy(), random_policy(rng, model)):
            check_model(model, policy, known, rng, states=5)
    assert implicit > 50


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("domains", "expected"),
    [
        ([Domain.range(1, 10**9)] * 50, "implicit"),
        ([SOME] * 4, "implicit"),
        ([-9, SOME, SOME, 35], "implicit"),
        ([SOME, SOME - Domain.of([2]), SOME], "soft"),
        ([Domain.range(10 * k, 10 * k + 15) for k in range(5)], "soft"),
        ([UNBOUNDED] * 3, "soft"),
    ],
)
def test_it_is_implicit_on_variables_that_are_alike(name, domains, expected):
    assert role(ordered(name, domains)) == expected
    assert role(ordered(name, domains), implicit=False) == "soft"


def test_it_yields_to_definitions_and_to_harder_constraints():
    s = Sketch()
    xs = s.vars(4, 1, 9)
    s.post("vcbls_all_different", xs)
    s.post("vcbls_increasing", xs)
    assert role(s) == "soft"
    s = Sketch()
    loads = s.vars(3, 0, 20)
    s.post("vcbls_bin_packing_load", loads, s.vars(6, 1, 3), (1, 2, 3, 4, 5, 5), 1)
    s.post("vcbls_increasing", loads)
    assert role(s) == "soft"


def test_propagation_leaves_the_bounds_that_have_support():
    model = simplify(ordered(NAMES[1], [SOME] * 3).model).model
    assert [(x.domain.lo, x.domain.hi) for x in model.variables] == [(-7, 30), (0, 31), (1, 900)]
    s = Sketch()
    x = s.var(UNBOUNDED)
    s.post(NAMES[1], (x, s.var(UNBOUNDED), x))
    with pytest.raises(Unsatisfiable):
        simplify(s.model)


def test_a_search_moves_the_gaps_to_the_optimum(tmp_path):
    s = Sketch()
    xs, wanted = s.vars(6, 0, 60), (9, 30, 20, 41, 41, 55)
    s.post(NAMES[1], xs)
    misses = [s.var(0, 60) for _ in xs]
    for x, want, miss in zip(xs, wanted, misses, strict=True):
        offset = s.var(-60, 60)
        s.post("int_lin_eq", (1, -1), (x, offset), want, defines=offset)
        s.post("int_abs", offset, miss, defines=miss)
    s.minimize(s.sum([1] * 6, misses))
    assert classify(simplify(s.model).model).definitions[0].kind == "decoder"
    path = tmp_path / "ladder.fzn"
    path.write_text(to_flatzinc(s.model))
    assert vcbls.solve(vcbls.load(path), iterations=20_000, seed=1).objective == 12
