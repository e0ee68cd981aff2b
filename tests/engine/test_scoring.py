"""Batched scores and commits against recomputation from scratch."""

import random
from dataclasses import replace

import numpy as np
import pytest

from tests.engine.cases import is_valid, lowered_cases, moved, random_cases, random_moves
from tests.graph.random_graphs import Node as Draft
from tests.graph.random_graphs import _pack as pack
from vcbls.engine.scoring import Moves, Scorer
from vcbls.errors import VcblsError
from vcbls.graph.evaluate import evaluate, violations
from vcbls.graph.graph import NARROW_LIMIT, WIDE_LIMIT, Op
from vcbls.kernels.arena.records import Node, Register
from vcbls.model.domain import Domain

plans = pytest.mark.parametrize("dense", [False, True], ids=["sparse", "dense"])
widths = pytest.mark.parametrize("narrow", [True, False], ids=["narrow", "wide"])


def check_scores(scorer, state, moves):
    """Returns the state after each move."""
    graph = scorer.graph
    scores = scorer.score(moves, range(graph.nodes))
    before = np.array(evaluate(graph, state)[1])
    states = []
    for k, move in enumerate(zip(*moves, strict=True)):
        after = moved(state, *move)
        assert scores.valid[k] == is_valid(graph, state, after)
        states.append(after if scores.valid[k] else state)
        changes = evaluate(graph, states[-1])[1] - before
        assert scores.watched[k].tolist() == changes.tolist()
        assert scores.objective[k] == changes[graph.objective]
        assert scores.violation[k] == graph.sign @ changes
        rounding = 1e-6 * np.abs(graph.sign * changes).sum()
        assert abs(scores.estimate[k] - scores.violation[k]) <= rounding
    return states


def check_state(scorer, state):
    words, address = scorer.arena.words, scorer.address
    sums, values = evaluate(scorer.graph, state)
    assert scorer.values.tolist() == values
    assert words[address + Node.sum].tolist() == sums
    listed = words[words[Register.VIOLATED_ROWS] :][: words[Register.VIOLATED]]
    assert sorted(listed) == sorted(address[list(violations(scorer.graph, values))])


def walk_and_check(rng, graph, inputs, dense):
    scorer, state = Scorer(graph, inputs, dense), inputs.tolist()
    for _ in range(6):
        moves = random_moves(rng, graph, rng.choice((1, 20, 32, 45)), stray=0.1)
        states = check_scores(scorer, state, moves)
        check_state(scorer, state)
        chosen = rng.randrange(len(states))
        scorer.commit(moves, chosen)
        state = states[chosen]
        check_state(scorer, state)


@plans
@widths
def test_every_operator_on_random_graphs(dense, narrow):
    for case in random_cases(25, narrow):
        walk_and_check(*case, dense)


@plans
def test_lowered_models(dense):
    for case in lowered_cases(30):
        walk_and_check(*case, dense)


def rows_at_limit(narrow, count):
    """One Boolean, which takes that many rows from 0 to the greatest value allowed."""
    limit = NARROW_LIMIT if narrow else WIDE_LIMIT
    source = Draft(Op.LINEAR, 0, 1)
    rows = [Draft(Op.LINEAR, 0, limit, 1, terms={source: limit}, sign=1) for _ in range(count)]
    return pack([Domain.range(0, 1)], [source, *rows], source, narrow), limit


@pytest.mark.parametrize(("narrow", "count"), [(True, 50), (False, 3)])
@pytest.mark.parametrize("value", [0, 1])
def test_a_total_may_pass_the_word(narrow, count, value):
    graph, limit = rows_at_limit(narrow, count)
    scores = Scorer(graph, np.array([1 - value])).score(Moves([[0]], [[value]]))
    assert scores.violation.tolist() == [(2 * value - 1) * count * limit]


def test_a_total_past_64_bits_is_refused():
    with pytest.raises(VcblsError, match="64 bits"):
        Scorer(rows_at_limit(False, 4)[0], np.array([0])).score(Moves([[0]], [[1]]))


def test_more_moves_than_one_call_holds_and_none():
    rng, graph, inputs = next(random_cases(1, True))
    scorer, few = Scorer(graph, inputs), random_moves(rng, graph, 37)
    many = Moves(*(np.tile(part, (4000, 1)) for part in few))
    for short, long in zip(scorer.score(few), scorer.score(many), strict=True):
        assert np.array_equal(np.concatenate([short] * 4000), long)
    assert all(len(part) == 0 for part in scorer.score(Moves(few.inputs[:0], few.values[:0])))


def test_a_value_does_not_wrap_into_the_domain():
    scorer = Scorer(rows_at_limit(True, 1)[0], np.array([0]))
    assert scorer.score(Moves([[0], [0]], [[1 + 2**32], [1]])).valid.tolist() == [False, True]


@pytest.mark.parametrize(
    "moves", [([0], [1]), ([[0]], [[1, 1]]), ([[99]], [[1]]), ([[-2]], [[1]]), ([[0, 0]], [[0, 1]])]
)
def test_malformed_moves_are_refused(moves):
    with pytest.raises(VcblsError):
        Scorer(rows_at_limit(True, 1)[0], np.array([0])).score(Moves(*moves))


def test_groups_need_not_list_inputs_in_order():
    for rng, graph, inputs in random_cases(3, True):
        order = tuple(random.Random(0).sample(range(graph.inputs), graph.inputs))
        shuffled = replace(graph, groups=(replace(graph.groups[0], inputs=order),))
        walk_and_check(rng, shuffled, inputs, False)
