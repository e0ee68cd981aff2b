"""A graph's score table equals full recomputation after any moves, weights and restarts."""

import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.engine.cases import moved
from tests.graph.random_graphs import random_graph, random_inputs
from tests.kernels.moves.groups import graph_over, grouped_cases
from tests.kernels.moves.test_enumeration import neighbours
from vcbls.engine.neighbourhood import cones, table
from vcbls.engine.programs import kernel_for
from vcbls.engine.segments import segments
from vcbls.graph.evaluate import evaluate
from vcbls.graph.graph import Group, Keeps, Op
from vcbls.graph.starts import start
from vcbls.kernels.arena.records import MOVES, Node, Register
from vcbls.kernels.moves.enumeration import MENU, WHOLE
from vcbls.kernels.neighbourhood.cells import CellMachine
from vcbls.kernels.neighbourhood.records import LOW_BITS, Kind, Tabled, Total
from vcbls.kernels.neighbourhood.upkeep import weigh
from vcbls.kernels.tabu.tabled import tabled_tabu
from vcbls.model.domain import Domain
from vcbls.search.tabu.state import TabledSearch

ENOUGH = 1 << 30
SEEDS = st.integers(0, 10**6)
# Each is so many iterations, a new weight for a row, or a restart.
ACTIONS = st.lists(st.tuples(st.sampled_from("mmmwwr"), st.integers(0, 40)), min_size=3, max_size=7)


ROW, WEIGHT = MOVES, MOVES + 1  # words that a search on a table does not use


def reweigh(machine):
    m = CellMachine(machine.arena)
    weigh(m, Tabled(m, m[ROW]), m[WEIGHT])
    machine.arena = m.arena


def follow(graph, inputs, actions, paired=32):
    """Checks the whole table after each action. Yields the state, and those that it scores."""
    plan = table._plan(graph, segments(graph), paired)
    search, rows = TabledSearch(plan, np.array(inputs)), np.flatnonzero(graph.sign)
    weights = [1] * len(rows)
    if not graph.narrow:  # which takes less time to compile
        search.kernel = kernel_for(tabled_tabu, search.arena, (Kind.VALUES, Kind.PIVOTS))

    def measure(state):
        values = evaluate(graph, state)[1]
        total = sum(weight * abs(values[row]) for weight, row in zip(weights, rows, strict=True))
        return total, values[graph.objective], sum(values[row] != 0 for row in rows)

    search.restart(np.array(inputs), 1)
    for action, number in actions:
        if action == "m":
            search.run(ENOUGH, 1 + number, bound=-(1 << 62))
        elif action == "r":
            search.restart(start(graph, np.random.default_rng(number)), number, number % 2 == 0)
        elif weights:
            weights[number % len(rows)] = weight = number % 7 * (1 if number % 3 else 500)
            row = search._rows[number % len(rows)]
            search.arena.words[[ROW, WEIGHT]] = row, weight
            search.arena.run(kernel_for(reweigh, search.arena))
        state, scores = search.current.tolist(), search.scores()
        violation, objective, violated = measure(state)
        assert (search[Total.HIGH] << LOW_BITS) + search[Total.LOW] == violation
        assert (search.objective, search[Register.VIOLATED]) == (objective, violated)
        held = [search.arena.words[search.table._address + at] for at in (Node.sum, Node.value)]
        assert tuple(column.tolist() for column in held) == evaluate(plan.graph, state)
        states = [tuple(moved(state, *move)) for move in zip(*scores.moves, strict=True)]
        expected = [measure(after) for after in states]
        assert scores.violation.tolist() == [each[0] - violation for each in expected]
        assert scores.objective.tolist() == [each[1] - objective for each in expected]
        yield state, states


@pytest.mark.parametrize("narrow", [True, False])
@settings(max_examples=20, deadline=None, derandomize=True)
@given(seed=SEEDS, actions=ACTIONS, paired=st.sampled_from([0, 32]), permuted=st.booleans())
def test_with_every_operator(narrow, seed, actions, paired, permuted):
    rng = random.Random(seed)
    graph = random_graph(rng, narrow)
    inputs = random_inputs(rng, graph)
    paired *= narrow
    if permuted and narrow:  # so that moves set two inputs
        everyone = tuple(range(graph.inputs))
        group = Group(Keeps.CARDINALITY, everyone, most=graph.inputs, witness=tuple(inputs))
        graph = replace(graph, groups=(group,))
    for _, states in follow(graph, inputs, actions, paired):
        assert states


@pytest.mark.parametrize("keeps", Keeps, ids=lambda keeps: keeps.name)
@settings(max_examples=6, deadline=None, derandomize=True)
@given(case=st.integers(2, 32), actions=ACTIONS)
def test_it_holds_exactly_the_papers_moves(keeps, case, actions):
    _, graph, inputs = list(grouped_cases(case + 1, keeps))[-1]
    for state, states in follow(graph, inputs, actions):
        assert set(states) == neighbours(graph, state)


def test_a_large_domain_gets_a_new_menu_in_each_iteration():
    domains = [Domain.range(0, 9 * WHOLE), Domain.range(0, 70)]
    graph = graph_over(random.Random(1), domains, [Group(Keeps.NOTHING, (0, 1))])
    menus = [frozenset(s[0] for s in states) for _, states in follow(graph, [5, 5], [("m", 4)] * 3)]
    assert len(set(menus)) == 3
    assert all(8 < len(menu) <= MENU + 1 for menu in menus)


def test_long_maxima_become_trees_of_the_same_meaning(monkeypatch):
    monkeypatch.setattr(cones, "_WIDEST_MAXIMUM", 2)
    for seed in range(40):
        rng = random.Random(seed)
        graph = random_graph(rng)
        narrowed, inputs = cones.with_narrow_maxima(graph), random_inputs(rng, graph)
        assert np.diff(narrowed.arg_start)[narrowed.op == Op.MAX].max() <= 2
        old, new = (np.array(evaluate(each, inputs)[1]) for each in (graph, narrowed))
        assert old[graph.objective] == new[narrowed.objective]
        assert old[graph.sign != 0].tolist() == new[narrowed.sign != 0].tolist()


def test_a_table_takes_no_more_words_than_its_plan_says(monkeypatch):
    for keeps in Keeps:
        _, graph, inputs = list(grouped_cases(11, keeps))[-1]
        plan = table.plan_table(graph, segments(graph))
        layout = table.Layout(plan.graph, inputs)
        before = layout.reserve(0)
        table.ScoreTable(layout, plan)
        assert layout.reserve(0) * 14 / 15 - before <= plan.words + 3 * table.MARKED
    monkeypatch.setattr(table, "MOST_WORDS", plan.words - 1)
    assert table.plan_table(graph, segments(graph)) is None
