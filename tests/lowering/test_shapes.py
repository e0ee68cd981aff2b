"""How many nodes the common constraints take, and what their violations are."""

import itertools
import random

import pytest

from tests.graph.oracles import check_layout, check_state
from tests.graph.random_graphs import random_graph, random_inputs
from tests.idioms import Sketch
from vcbls.check import Checker
from vcbls.classify import Policy, classify
from vcbls.errors import VcblsError
from vcbls.graph.building import nodes
from vcbls.graph.graph import Op
from vcbls.lowering import lower
from vcbls.model.domain import INF, UNBOUNDED, Domain


def lowered(sketch, **switches):
    result = lower(sketch.model, classify(sketch.model, Policy(**switches)))
    check_layout(result.graph)
    return result


def working_nodes(result):
    """Those that are neither inputs, constants nor the objective."""
    graph = result.graph
    varying = (graph.floor < graph.ceiling) & (graph.level > 0)
    varying[graph.objective] = False
    return int(varying.sum())


def inputs_for(result, values):
    inputs = result.encode(values)
    return [inputs[k] for k in range(result.graph.inputs)]


def violation(result, values):
    return check_state(result.graph, inputs_for(result, values))[1]


def test_a_disequality_is_one_node():
    s = Sketch()
    s.linear("ne", [1, -1], s.vars(2, 1, 4), 0)
    assert working_nodes(lowered(s)) == 1


@pytest.mark.parametrize("spelled_out", [False, True])
def test_two_tasks_overlap_by_their_separating_shift(spelled_out):
    s = Sketch()
    x, y = s.vars(2, 0, 100)
    if spelled_out:
        s.clause([s.test("le", [1, -1], [x, y], -20), s.test("le", [-1, 1], [x, y], -3)])
    else:
        s.post("vcbls_disjunctive", (x, y), (20, 3))
    result = lowered(s)
    assert working_nodes(result) == 1
    assert [violation(result, {x: 10, y: at}) for at in (7, 12, 26, 30)] == [0, 5, 4, 0]


def test_an_implication_is_one_node_with_its_conclusions_violation():
    s = Sketch()
    flags, x = s.vars(2, 0, 1), s.var(0, 100)
    s.clause([s.test("le", [1], [x], 10)], flags)
    for graded, size, worst in ((True, 1, 7), (False, 2, 1)):
        result = lowered(s, graded=graded, tighten=False)
        assert working_nodes(result) == size
        states = ({flags[0]: 1, flags[1]: flag, x: 17} for flag in (0, 1))
        assert [violation(result, state) for state in states] == [0, worst]


def test_counts_of_one_array_share_a_histogram():
    s, n = Sketch(), 12
    xs = s.vars(n, 0, n - 1)
    for value, count in enumerate(xs):
        s.linear("eq", [1] * n + [-1], [*(s.equals(x, value) for x in xs), count], 0)
    result = lowered(s)
    assert working_nodes(result) == 2 * n
    assert violation(result, dict(zip(xs, [8, 2, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0], strict=True))) == 0


def test_many_tests_of_one_variable_go_through_one_item():
    s = Sketch()
    x, flags = s.var(1, 10), s.vars(10, 0, 1)
    for value, flag in enumerate(flags, 1):
        s.clause([flag], [s.equals(x, value)])
    assert (lowered(s, tighten=False).graph.op == Op.ITEM).sum() == 1


def test_a_cost_per_value_is_one_lookup_in_a_flat_objective():
    s = Sketch()
    xs = s.vars(2, 1, 5)
    costs = [s.sum([3, 9, 4], [s.equals(x, value) for value in (1, 2, 4)]) for x in xs]
    s.minimize(s.sum([1, 2], costs), "maximize")
    result = lowered(s)
    assert working_nodes(result) == (result.graph.op == Op.LOOKUP).sum() == 2
    values, _ = check_state(result.graph, [2, 4])
    assert result.objective_of(values[result.graph.objective]) == 17


def test_a_domain_has_a_row_only_where_it_can_be_left():
    s = Sketch()
    xs = s.vars(2, 0, 5)
    narrow = s.sum([1, 1], xs, Domain.range(0, 7))
    s.sum([2, 1], [narrow, xs[0]], Domain.range(0, 19))
    s.linear("le", [-1, -1], xs, -2)
    assert len(lowered(s).row_source) == 1


def test_output_only_variables_are_decoded_but_have_no_node():
    s = Sketch()
    x, y = s.vars(2, 0, 5)
    s.post("int_times", x, y, s.var(0, 25))
    result = lowered(s)
    assert working_nodes(result) == 0
    assert result.decode([3, 4]) == [3, 4, 12]


@pytest.mark.parametrize("link", ["sum", "maximum", "logic"])
def test_long_chains_do_not_recurse(link):
    s = Sketch()
    x, y = s.vars(2, 0, 1)
    last = x
    for k in range(3000):
        if link == "sum":
            last = s.sum([1, 1, 1], [last, y, s.var(0, 1)])
        elif link == "maximum":
            top = s.var(UNBOUNDED)
            last = s.post("array_int_maximum", top, (s.sum([1, 1], [last, y]), x), defines=top)
        else:
            last = (s.all if k % 2 else s.any)([last, s.var(0, 1)])
    s.linear("le", [-1], [last], -1)
    result = lowered(s, tighten=False)
    for value in (0, 1):
        inputs = [value] * result.graph.inputs
        assert Checker(s.model).accepts(result.decode(inputs)) == value
        assert (check_state(result.graph, inputs)[1] == 0) == value


def test_no_array_follows_the_width_of_a_domain():
    s, wide = Sketch(), 4 * 10**12
    xs = s.vars(6, 0, wide)
    listed, gapped = s.var(Domain.of((3, 10**9, wide))), s.var(Domain(((0, 10**6), (wide, wide))))
    s.post("vcbls_all_different", (*xs, listed, gapped))
    s.post("vcbls_cumulative", xs, (10**9,) * 6, (1,) * 6, 2)
    s.post("vcbls_table", xs[:2], (0, wide, 5, 7))
    result = lowered(s)
    assert result.exact
    assert not result.graph.narrow
    assert result.graph.nodes + len(result.graph.table) < 150
    values = dict(zip(xs, [5, 7, *range(10**10, 5 * 10**10, 10**10)], strict=True)) | {listed: 3}
    assert violation(result, values | {gapped: wide}) == 0
    assert violation(result, values | {gapped: 10**7}) > 0


@pytest.mark.parametrize("domain", [UNBOUNDED, Domain.range(5, INF), Domain.range(-(2**62), 2**62)])
def test_guessed_bounds_make_a_graph_inexact(domain):
    s = Sketch()
    x, y, square = s.var(domain), s.var(domain), s.var(UNBOUNDED)
    s.post("int_times", x, x, square)
    s.post("int_times", square, y, 49 * 1000)
    result = lowered(s)
    assert not result.exact
    assert violation(result, {x: 7, y: 1000}) == 0


def test_powers_that_would_overflow_are_only_violated():
    s = Sketch()
    x, y, z = s.var(-12, 12), s.var(-2, 70), s.var(-1000, 1024)
    s.post("int_pow", x, y, z)
    result, checker = lowered(s), Checker(s.model)
    assert result.exact
    for a, b in itertools.product(x.domain, (-2, -1, 0, 1, 2, 3, 5, 10, 11, 63, 70)):
        fits = (a != 0) if b < 0 else a**b in z.domain
        inputs = inputs_for(result, {x: a, y: b})
        assert (check_state(result.graph, inputs)[1] == 0) == fits
        assert checker.accepts(result.decode(inputs)) == fits


def test_overflow_is_refused_by_name():
    s = Sketch()
    x, product = s.var(0, 2**40), s.var(UNBOUNDED)
    s.post("int_times", x, x, product)
    with pytest.raises(VcblsError, match=f"variable {product.name} may pass 64 bits"):
        lowered(s)


def test_a_graph_past_the_size_limit_is_refused(monkeypatch):
    monkeypatch.setattr(nodes, "MAX_NODES", 1000)
    s = Sketch()
    s.post("vcbls_disjunctive", s.vars(100, 0, 10**6), (5,) * 100)
    with pytest.raises(VcblsError, match="too large"):
        lowered(s)


@pytest.mark.parametrize("narrow", [True, False])
def test_random_graphs_use_every_operator_within_their_limit(narrow):
    for seed in range(20):
        rng = random.Random(seed)
        graph = random_graph(rng, narrow)
        assert set(graph.op) == set(Op)
        assert check_state(graph, random_inputs(rng, graph))[1] >= 0
