"""However a model is stated, it gets the same table, whose states are solutions at their cost."""

import numpy as np
import pytest

from tests.structures.tables.statements import COST, LEAST, SIDES, STATEMENTS, read, text
from vcbls.check import Checker
from vcbls.structures.tables import limits
from vcbls.structures.tables.recognition import recognise

CASES = [(kind, name) for kind, (_, statements) in STATEMENTS.items() for name in statements]


def structure_of(source):
    return recognise(read(source)[1].model, [])


def random_state(structure, rng):
    """A solution, and its cost."""
    if structure.kind == "Assignment":
        place = structure.adopt({}, rng)
        return place, structure.cost(place)
    if structure.kind == "Colouring":
        colour = structure.adopt({}, rng)
        return colour, structure.cost(colour)
    chosen = structure.adopt({x: rng.integers(2) for x in structure.variables})
    return chosen, structure.constant + structure.price @ chosen


@pytest.mark.parametrize(("kind", "name"), CASES)
def test_each_statement_is_recognised_whole(kind, name):
    model, simplified = read(text(kind, name))
    structure, rng = recognise(simplified.model, []), np.random.default_rng(1)
    assert structure.kind == kind
    assert not structure.remainder
    for _ in range(3):
        state, cost = random_state(structure, rng)
        values = structure.values(state)
        restored = simplified.restore(values)
        assert Checker(model).accepts(restored)
        assert restored[model.objective.index] == cost * (1 if model.sense == "minimize" else -1)
        near = dict(zip(simplified.model.variables, values, strict=True))
        assert (structure.adopt(*[near, rng][: 1 + (kind != "Covering")]) == state).all()
    assert all(heading and detail for heading, detail in structure.describe(str))


@pytest.mark.parametrize(("kind", "side"), [(kind, side) for kind in SIDES for side in SIDES[kind]])
def test_side_constraints_become_the_remainder(kind, side):
    structure = structure_of(text(kind, "plain", side))
    assert structure.kind == kind
    assert 0 < structure.remainder.size < 12


@pytest.mark.parametrize("name", ["plain", "from zero", "by places", "reified channel"])
def test_fixing_some_facilities_leaves_an_assignment_of_the_others(name):
    source = text("Assignment", name).replace("n = 12", "n = 14")
    model, simplified = read(source + "constraint p[1] = 3; constraint p[7] = 1;")
    structure = recognise(simplified.model, [])
    assert (structure.kind, structure.decisions, bool(structure.remainder)) == ("Assignment", 12, 0)
    place, cost = random_state(structure, np.random.default_rng(0))
    restored = simplified.restore(structure.values(place))
    assert Checker(model).accepts(restored) and restored[model.objective.index] == cost


def test_a_cost_of_another_form_becomes_the_remainders():
    source = text("Assignment", "plain").replace(LEAST, f"solve minimize {COST} + p[1] * p[2];")
    assert len(structure_of(source).remainder.costs) == 1


@pytest.mark.parametrize("goal", ["minimize sum(c)", "maximize max(c)", "minimize max(c[1..7])"])
def test_an_objective_that_does_not_count_colours_is_no_colouring(goal):
    assert structure_of(text("Colouring", "plain").replace("minimize max(c)", goal)) is None


@pytest.mark.parametrize("kind", STATEMENTS)
def test_a_table_above_the_cap_is_left_to_the_walks(kind, monkeypatch):
    monkeypatch.setattr(limits, "MOST_ENTRIES", 10)
    assert structure_of(text(kind, "plain")) is None
