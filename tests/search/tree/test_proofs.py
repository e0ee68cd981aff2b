"""The compiled search against brute force: no solution is lost, and none is made up."""

import math
import random
from collections import Counter
from contextlib import suppress
from itertools import product

import pytest

from tests.presolve.helpers import simplify_text
from tests.random_models import assignments, planted_model, random_model, random_phases, solutions
from tests.search.judging import cost
from vcbls.check import Checker
from vcbls.encoding import decompositions, natives
from vcbls.encoding.encoder import Encoding
from vcbls.encoding.network import TooLarge
from vcbls.encoding.relations import Relations
from vcbls.encoding.values import Values
from vcbls.kernels.tree.records import VariableRule
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Model, Var
from vcbls.presolve import Unsatisfiable, simplify
from vcbls.search.tree.choices import Choices
from vcbls.search.tree.tree import Strategy, Tree

BATCHES, BATCH = 10, 1000


def planted_tree(model):
    encoding = Encoding(model)
    list(encoding.build())
    tree = Tree(encoding, Choices(encoding, annotated=True))
    assert tree.settle(10)
    return tree


def random_strategy(tree, rng):
    agenda = rng.choice(tree.agendas)
    rule = None if agenda == "annotated" else rng.choice(list(VariableRule))
    return Strategy(agenda, rule, *(rng.choice((0, 0.5)) for _ in range(3)))


def search(model, rng):
    """What a complete search finds, while it is paused at random and another path cuts in."""
    try:
        whole = simplify(model)
    except Unsatisfiable:
        return []
    whole.model.phases = random_phases(whole.model, rng)
    tree, found = planted_tree(whole.model), []
    if tree.refuted:
        return []
    path, other, _ = tree.paths
    tree.seed(rng.getrandbits(62))
    tree.begin(path, random_strategy(tree, rng))
    while not path.exhausted:
        if tree.run(path, None, rng.choice((1e-6, 1, 1, 1)), nodes=rng.randint(1, 20)).solved:
            found.append(whole.restore(tree.values[: len(whole.model.variables)].tolist()))
        if rng.random() < 0.03:
            tree.begin(other, random_strategy(tree, rng))
            tree.run(other, None, 1, nodes=3)
    assert not path.lossy
    return found


def agrees(model, rng):
    found, accepts = search(model, rng), Checker(model).accepts
    if model.sense == "satisfy":
        return set(map(tuple, found)) == set(map(tuple, solutions(model)))
    least = cost(model, found[-1]) if found else math.inf
    better = (values for values in assignments(model) if cost(model, values) < least)
    return all(map(accepts, found)) and not any(map(accepts, better))


def stretch(model, rng):
    """Gives some integers a few more values, far away."""
    natural = any("cumulative" in constraint.name for constraint in model.constraints)
    for var in rng.sample(model.variables, min(len(model.variables), 2)):
        if var.kind == "int":
            far = rng.choice((300, 10**5, 2**31, 2**40, 2**55)) * (
                1 if natural else rng.choice((1, -1))
            )
            var.domain |= Domain.of([far, far + rng.choice((0, 1, 3))])


def be_frugal(patch):
    """Makes tiny models take the forms that large ones do."""
    look_up = Values.look_up
    patch.setattr(Relations, "roomy", False)
    patch.setattr(Values, "look_up", lambda net, x, most=1: most is None and look_up(net, x, most))
    patch.setattr(natives, "_MOST_PAIRED", 0)
    for module in (natives, decompositions):
        patch.setattr(module, "enumerable", lambda *_: False)


@pytest.mark.parametrize("batch", range(BATCHES))
def test_random_models_agree_with_brute_force(batch, monkeypatch):
    if batch % 3 == 2:
        be_frugal(monkeypatch)
    judged, seed = Counter(), batch << 20
    while judged.total() < BATCH:
        rng = random.Random(seed := seed + 1)
        model, wide = random_model(rng, sets=seed % 6 == 0), seed % 5 == 0
        if wide:
            stretch(model, rng)
        # Refusing to search is no false proof.
        with suppress(*[TooLarge] * wide):
            assert agrees(model, rng), seed
            judged[wide] += 1
    assert judged[True] > BATCH / 8


@pytest.mark.parametrize("frugal", [False, True])
def test_a_planted_solution_survives_in_models_too_large_to_enumerate(frugal, monkeypatch):
    if frugal:
        be_frugal(monkeypatch)
    for seed in range(100):
        rng = random.Random(seed)
        model, planted = planted_model(rng)
        whole = simplify(model)
        known = whole.project(dict(zip(model.variables, planted, strict=True)))
        tree = planted_tree(whole.model)
        tree.guide([known[var] for var in whole.model.variables])
        tree.begin(tree.paths[0], Strategy("decisions", VariableRule.FIRST_FAIL, guided=1))
        assert tree.run(tree.paths[0], None, 10).solved
        assert whole.restore(tree.values[: len(known)].tolist()) == planted


@pytest.mark.parametrize(
    "name", ["cumulative", "disjunctive", "disjunctive_strict", "diffn", "all_different"]
)
def test_crowded_tasks_agree_with_brute_force(name):
    """Timetables and edge finding need more tasks and wider windows than random models have."""
    for seed in range(12):
        rng, variables = random.Random(seed), []

        def var(lo, size, variables=variables):
            variables.append(Var(len(variables), "x", "int", Domain.range(lo, lo + size - 1)))
            return variables[-1]

        def amounts(most, rng=rng):
            return (*(rng.randint(1, most) for _ in range(3)), var(rng.randint(0, 1), 2))

        starts = tuple(var(rng.randint(-2, 3), rng.randint(3, 6)) for _ in range(4))
        args = {
            "cumulative": lambda s=starts: (s, amounts(4), amounts(3)[::-1], var(3, 2)),
            "diffn": lambda s=starts: (s, (0, 1, 0, var(0, 2)), amounts(3), (2, 1, 1, 2)),
            "all_different": lambda s=starts: ((*s, var(1, 2), var(1, 3)),),
        }.get(name, lambda s=starts: (s, amounts(3)))()
        assert agrees(Model(variables, [Constraint(f"vcbls_{name}", args)]), rng), seed


@pytest.mark.parametrize("name, count", [("circuit", 120), ("subcircuit", 410)])
def test_every_circuit_of_six_nodes_is_found_once(name, count):
    names = [f"x{k}" for k in range(6)]
    model, _ = simplify_text(
        *(f"var 0..5: {x}" for x in names), f"constraint vcbls_{name}([{','.join(names)}], 0)"
    )
    for seed in range(3):
        found = search(model, random.Random(seed))
        assert len(found) == len(set(map(tuple, found))) == count


@pytest.mark.parametrize("name", ["int_times", "int_div", "int_mod"])
def test_arithmetic_agrees_with_brute_force_for_every_sign(name):
    for lows in product((-5, -2, 0), (-4, -1, 1), (-6, 0)):
        variables = [Var(k, "x", "int", Domain.range(lo, lo + 5)) for k, lo in enumerate(lows)]
        assert agrees(Model(variables, [Constraint(name, tuple(variables))]), random.Random(0))


def test_a_search_that_overflows_its_trail_says_so():
    _, whole = simplify_text(
        "var 0..1000000000: x",
        "var 0..1000000000: y",
        "var bool: b",
        "constraint int_lt(x, y)",
        "constraint int_lt_reif(y, x, b)",
        solve="solve :: bool_search([b], input_order, indomain_max, complete) satisfy",
    )
    tree = planted_tree(whole.model)
    tree.begin(tree.paths[0], Strategy("annotated"))
    assert tree.run(tree.paths[0], None, 10).solved
    assert tree.paths[0].lossy


def test_the_search_is_one_native_loop():
    tree = planted_tree(simplify_text("var 1..3: x")[1].model)
    assert not tree.kernel.dispatches_a_loop()
    assert f"s64[{tree.arena.size}]{{0}} copy(" not in tree.kernel.hlo()
