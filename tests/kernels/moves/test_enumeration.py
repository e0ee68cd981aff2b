"""A sweep holds exactly the paper's moves."""

import itertools
import random
from collections import Counter

import numpy as np
import pytest

from tests.engine.cases import is_valid, moved
from tests.graph.oracles import satisfies_groups
from tests.kernels.moves.groups import graph_over, grouped_cases
from vcbls.engine.listing import sample_moves
from vcbls.graph.graph import Group, Keeps
from vcbls.kernels.arena.machine import LANES
from vcbls.kernels.moves.enumeration import MENU, WHOLE, Family
from vcbls.model.domain import Domain


def tour_moves(group, state):
    """Takes out a vertex, and puts it anywhere or nowhere."""
    following = {v: state[k] - group.first for v, k in enumerate(group.inputs)}
    tour = [v for v in following if following[v] != v][:1]
    while tour and following[tour[-1]] != tour[0]:
        tour.append(following[tour[-1]])
    tours = [] if tour else [list(pair) for pair in itertools.combinations(following, 2)]
    for vertex in following:
        rest = [v for v in tour if v != vertex]
        tours += [rest, *([*rest[:place], vertex, *rest[place:]] for place in range(len(rest)))]
    for order in tours:
        arcs = dict(zip(order, order[1:] + order[:1], strict=True))
        yield {k: group.first + arcs.get(v, v) for v, k in enumerate(group.inputs)}


def papers_moves(graph, state):
    """Candidates, as new values by input, of which some break a constraint or a domain."""
    free = [k for group in graph.groups if group.keeps == Keeps.NOTHING for k in group.inputs]
    swapped = [[k for k in free if graph.domains[k] == Domain.range(0, 1)]]
    for group in graph.groups:
        if group.keeps in (Keeps.NOTHING, Keeps.CARDINALITY):
            yield from ({k: value} for k in group.inputs for value in graph.domains[k])
        if group.keeps == Keeps.CARDINALITY:
            swapped.append(group.inputs)
        if group.keeps == Keeps.SUM:
            signed = zip(group.inputs, group.signs, strict=True)
            for (i, sign), (j, other) in itertools.combinations(signed, 2):
                for value in graph.domains[i]:
                    yield {i: value, j: state[j] - (value - state[i]) * sign * other}
        if group.keeps >= Keeps.CIRCUIT:
            yield from tour_moves(group, state)
    for inputs in swapped:
        yield from ({i: state[j], j: state[i]} for i, j in itertools.combinations(inputs, 2))


def neighbours(graph, state):
    """The states that one move of the paper leads to."""
    states = (moved(state, move, move.values()) for move in papers_moves(graph, state))
    return {tuple(s) for s in states if is_valid(graph, state, s) and satisfies_groups(graph, s)}


def list_moves(graph, inputs):
    return {family: moves for family, (moves, _) in sample_moves(graph, inputs, None).items()}


def reached(graph, state, moves):
    states = (moved(state, *move) for move in zip(*moves, strict=True))
    return [tuple(after) for after in states if is_valid(graph, state, after)]


@pytest.mark.parametrize("keeps", Keeps, ids=lambda keeps: keeps.name)
def test_a_sweep_is_the_whole_neighbourhood(keeps):
    total = 0
    for _, graph, inputs in grouped_cases(33, keeps):
        state, found = inputs.tolist(), set()
        for family, moves in list_moves(graph, inputs).items():
            states = reached(graph, state, moves)
            # Moving a vertex behind its successor is moving that one before it.
            assert family == Family.CIRCUIT or len(set(states)) == len(states)
            found.update(states)
        assert found == neighbours(graph, state)
        total += len(found)
    assert total > 200


def independent(domains):
    group = Group(Keeps.NOTHING, tuple(range(len(domains))))
    return graph_over(random.Random(0), domains, [group])


@pytest.mark.parametrize("trues", [0, 1, 16, 40])
def test_booleans_fill_their_lanes(trues):
    graph, state = independent([Domain.range(0, 1)] * 40), [1] * trues + [0] * (40 - trues)
    random.Random(0).shuffle(state)
    listed = list_moves(graph, np.array(state))
    assert len(listed[Family.FLIP].inputs) == 2 * LANES
    swaps = listed[Family.BOOLEAN_SWAP]
    assert len(set(reached(graph, state, swaps))) == trues * (40 - trues)
    assert trues != 16 or len(swaps.inputs) == 16 * 24


@pytest.mark.parametrize("size", [2, 7, 8, 24, 25, 37])
def test_every_pair_is_swapped_once_and_short_lists_fill_their_lanes(size):
    group = Group(Keeps.CARDINALITY, tuple(range(size)))
    graph = graph_over(random.Random(0), [Domain.range(0, size - 1)] * size, [group])
    swaps = list_moves(graph, np.arange(size))[Family.SWAP]
    states = reached(graph, list(range(size)), swaps)
    assert len(set(states)) == len(states) == size * (size - 1) // 2
    assert size > 24 or len(swaps.inputs) < len(states) + LANES


def test_only_a_wide_domain_gets_a_menu():
    domains = [Domain.range(1, size) for size in (3, WHOLE, WHOLE + 1, 10**7, 33, 34)]
    graph, state = independent(domains), [2] * len(domains)
    states = reached(graph, state, list_moves(graph, np.array(state))[Family.REASSIGN])
    tried = Counter(k for after in states for k, value in enumerate(after) if value != 2)
    assert [tried[k] for k in (0, 1, 4, 5)] == [2, WHOLE - 1, 32, 33]
    assert all(MENU // 2 < tried[k] <= MENU for k in (2, 3))


def test_a_limit_spreads_the_batches_over_the_sweep():
    graph, state = independent([Domain.range(0, 200)] * 200), np.zeros(200, int)
    assert (list_moves(graph, state)[Family.REASSIGN].inputs >= 0).sum() == 200 * 200
    inputs = sample_moves(graph, state, batches=30)[Family.REASSIGN][0].inputs
    assert len(inputs) <= 30 * LANES
    assert inputs.max() > 180
