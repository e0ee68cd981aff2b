"""What classification makes of the shapes that models have."""

import random
from collections import Counter

import pytest

from tests import idioms
from tests.idioms import Sketch
from tests.lowering.oracles import random_policy
from tests.random_models import random_model
from vcbls.classify import Policy, classify
from vcbls.presolve import Unsatisfiable, simplify


def classified(sketch, **switches):
    return classify(simplify(sketch.model).model, Policy(**switches))


def names(variables):
    return {var.name for var in variables}


def queens(n=8):
    s = Sketch()
    q = s.vars(n, 1, n)
    for sign in (1, -1):
        diagonals = [s.var(-n, 2 * n) for _ in q]
        for i, (x, diagonal) in enumerate(zip(q, diagonals, strict=True), 1):
            s.post("int_lin_eq", (1, -1), (x, diagonal), -sign * i, defines=diagonal)
        s.post("vcbls_all_different", tuple(diagonals))
    s.post("vcbls_all_different", q)
    return s, q


def test_eight_queens_is_classified_as_in_the_paper():
    s, q = queens()
    classification = classified(s)
    roles = Counter(
        role for c, role in classification.roles.items() if c.name == "vcbls_all_different"
    )
    assert len(classification.defined) == 16
    assert roles == {"implicit": 1, "soft": 2}
    assert names(classification.implicit[0].terms) == names(q)
    assert not classification.independent


def test_ablations_and_signatures():
    model = simplify(queens()[0].model).model
    full, same = classify(model), classify(model, Policy(tighten=False))
    no_one_way = classify(model, Policy(one_way=False))
    no_implicit = classify(model, Policy(implicit=False))
    assert not no_one_way.definitions
    assert (no_implicit.implicit, len(no_implicit.independent)) == ([], 8)
    assert full.signature == same.signature
    assert len({full.signature, no_one_way.signature, no_implicit.signature}) == 3


def test_each_variable_has_one_owner_and_inputs_come_first():
    checked = 0
    for seed in range(150):
        rng = random.Random(seed)
        try:
            model = simplify(random_model(rng)).model
        except Unsatisfiable:
            continue
        classification = classify(model, random_policy(rng, model))
        known = classification.independent + [
            term
            for found in classification.implicit
            for term in found.terms
            if not isinstance(term, int)
        ]
        for definition in classification.definitions:
            assert set(definition.inputs) <= set(known)
            known += definition.outputs
        assert Counter(known) == Counter(model.variables)
        assert list(classification.roles) == model.constraints
        checked += 1
    assert checked > 50


def test_a_cycle_is_cut_at_its_smallest_domain():
    s = Sketch()
    x, y, z, other = s.var(0, 50), s.var(0, 9), s.var(0, 70), s.var(0, 3)
    for var, source in ((x, y), (y, z), (z, x)):
        s.post("int_times", source, other, var, defines=var)
    assert set(classify(s.model).defined) == {x, z}


def test_a_sum_is_solved_for_its_widest_variable_but_never_for_a_boolean():
    s = Sketch()
    flags, x, y, z = s.vars(4, 0, 1), s.var(0, 5), s.var(-9, 9), s.var(0, 4)
    s.linear("eq", [1, 1, 1, 1], flags, 2)
    s.linear("eq", [1, 1, -1], [x, y, z], 0)
    s.model.decisions = [x, y, z]
    classification = classified(s, implicit_first=False)
    assert names(classification.defined) == {y.name}
    assert [found.keeps for found in classification.implicit] == ["sum"]
    assert not classified(s, define_sums=False).defined
    assert not classified(s, keep_decisions=True).defined


def test_an_implicit_constraint_without_a_start_stays_soft():
    s = Sketch()
    s.post("vcbls_all_different", s.vars(4, 1, 3))
    assert list(classify(s.model).roles.values()) == ["soft"]


def schedule():
    s = Sketch()
    starts, end = s.vars(3, 0, 50), s.var(0, 60)
    s.post("vcbls_disjunctive", starts, (3, 4, 5))
    s.linear("le", [1, -1], starts[:2], -3)
    for start in starts:
        s.linear("le", [1, -1], [start, end], -5)
    s.minimize(end)
    return s, starts, end


def test_a_makespan_is_the_maximum_of_its_bounds():
    s, starts, end = schedule()
    assert [(d.kind, names(d.outputs)) for d in classified(s).definitions] == [
        ("bound", {end.name})
    ]
    assert not classified(s, tighten=False).definitions
    assert names(classified(s, precedences=True).defined) == {end.name, starts[1].name}
    s.linear("ne", [1, -2], [end, starts[2]], 0)
    assert [d.kind for d in classified(s).definitions] == ["lift"]


def test_the_items_of_a_knapsack_stay_decisions():
    s = Sketch()
    xs = s.vars(4, 0, 3)
    s.linear("le", [3, 4, 5, 7], xs, 22)
    s.minimize(s.sum([2, 3, 3, 5], xs), "maximize")
    assert names(classified(s).independent) == names(xs)


@pytest.mark.parametrize(
    ("idiom", "kind", "name"),
    [
        (idioms.conditional_values, "cases", "bool_clause"),
        (idioms.conditional_values, "overlapping cases", "bool_clause"),
        (idioms.alternatives, "choice", "bool_clause"),
        (idioms.switches, "bound", "bool_clause"),
        (idioms.makespan, "bound", "bool_clause"),
        (idioms.makespan, "lift", "int_lin_le"),
        (idioms.channelled, "function", "vcbls_table"),
        (idioms.routes, "function", "vcbls_inverse"),
        (idioms.large_globals, "function", "vcbls_sort"),
        (idioms.cardinalities, "implicit", "vcbls_global_cardinality_low_up"),
        (idioms.cardinalities, "implicit", "int_lin_eq"),
        (idioms.packing, "implied", "vcbls_cumulative"),
        (idioms.routes, "implied", "vcbls_circuit"),
    ],
)
def test_idioms_are_recognised(idiom, kind, name):
    def findings(seed):
        rng = random.Random(seed)
        sketch = Sketch(rng)
        idiom(sketch, rng)
        try:
            classification = classified(sketch)
        except Unsatisfiable:
            return []
        return [
            *((d.kind, d.constraint.name) for d in classification.definitions),
            *(("implicit", found.constraint.name) for found in classification.implicit),
            *((role, constraint.name) for constraint, role in classification.roles.items()),
        ]

    assert any((kind, name) in findings(seed) for seed in range(60))
