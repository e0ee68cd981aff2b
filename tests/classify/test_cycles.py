"""Cutting cycles, on dense random dependencies with several outputs to a definition."""

import random

import pytest

from vcbls.classify import Definition
from vcbls.classify.cycles import sort_and_cut
from vcbls.model.domain import BOOLEAN
from vcbls.model.model import Constraint, Var


def depends_on_itself(var, defined_by):
    reached = list(defined_by[var].inputs)
    for source in reached:
        if source in defined_by:
            reached += [x for x in defined_by[source].inputs if x not in reached]
    return var in reached


@pytest.mark.parametrize("outputs", [1, 2])
def test_only_variables_on_a_cycle_are_cut_and_the_rest_is_sorted(outputs):
    for seed in range(200):
        check(random.Random(seed), outputs)


def check(rng, outputs):
    variables = [Var(k, f"x{k}", "bool", BOOLEAN) for k in range(12)]
    costs = {var: rng.random() for var in variables}
    defined_by = {}
    for k in range(0, len(variables), outputs):
        own = tuple(variables[k : k + outputs])
        inputs = rng.sample([var for var in variables if var not in own], rng.randint(0, 3))
        defined_by |= dict.fromkeys(own, Definition(Constraint("any", ()), own, tuple(inputs)))

    def cost(var):
        assert var in defined_by
        return costs[var]

    def undo(var):
        assert depends_on_itself(var, defined_by)
        definition = defined_by.pop(var)
        definition.outputs = tuple(x for x in definition.outputs if x is not var)

    order = sort_and_cut(defined_by, cost, undo)
    known = set(variables) - set(defined_by)
    for definition in order:
        assert known.issuperset(definition.inputs)
        assert known.isdisjoint(definition.outputs)
        known.update(definition.outputs)
    assert known == set(variables)
