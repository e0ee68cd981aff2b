"""Every valid move keeps its group's constraint, whoever chooses the arguments."""

import random
from collections import Counter
from enum import IntEnum, auto

import numpy as np
import pytest

from tests.engine.cases import is_valid, moved
from tests.engine.test_scoring import check_scores
from tests.graph.oracles import satisfies_groups
from tests.kernels.moves.groups import graph_over, grouped_cases
from vcbls.engine.groups import kinds, lay_groups
from vcbls.engine.layout import Layout
from vcbls.engine.programs import kernel_for
from vcbls.engine.scoring import Moves, Scorer
from vcbls.graph.graph import Group, Keeps
from vcbls.kernels.arena.batch import Batch
from vcbls.kernels.arena.machine import LANES
from vcbls.kernels.arena.records import MOVES, PROGRAM_REGISTERS, SLOT, VALID, Node, Register
from vcbls.kernels.moves.circuit import Tour
from vcbls.kernels.moves.groups import Input, Kind, Members
from vcbls.kernels.moves.sampling import sample
from vcbls.model.domain import Domain
from vcbls.xla.arena import Arena

TOUR_MOVES = ("relocate", "exchange", "insert", "remove", "reverse")


class Ask(IntEnum):
    NODE = PROGRAM_REGISTERS
    HINT = auto()
    KIND = auto()
    FIRST = auto()
    ROOM = auto()
    TAKEN = auto()
    VERTICES = PROGRAM_REGISTERS + LANES  # [3, lanes]


def sampled(m):
    batch = Batch(m, dense=True)  # which needs no `propagate` between batches
    batch.begin()
    m[Ask.TAKEN] = sample(batch, Input.listed(m, Ask.NODE), *m.record(Ask.HINT, 4))
    batch.load()


def toured(m):
    batch = Batch(m, dense=True)
    batch.begin()
    tour, mask = Tour(batch, Input.listed(m, Ask.NODE)), m.lanes() >= 0
    a, b, c = (m.load(Ask.VERTICES + LANES * k) for k in range(3))
    branches = [
        lambda: tour.relocate(a, b, c, mask),
        lambda: tour.exchange(a, b, mask),
        lambda: tour.insert(a, b, mask),
        lambda: tour.remove(a, mask),
        lambda: tour.reverse(m[Ask.VERTICES], b, 99, mask),
    ]
    m.switch(m[Ask.KIND], branches)
    batch.load()


class Prober:
    """Asks for batches, checks them, and goes on from one of their moves."""

    def __init__(self, rng, graph, state, program):
        layout = Layout(graph, state)
        lay_groups(layout)
        self.rng, self.graph, self.state = rng, graph, state.tolist()
        self.nodes = layout.address[: graph.inputs]
        self.input_at = {0: -1} | {node: k for k, node in enumerate(self.nodes.tolist())}
        self.arena = Arena(layout.image())
        self.kernel = kernel_for(program, self.arena)

    def ask(self, k, *arguments):
        """The moves, and the state after each valid one by its lane."""
        words = self.arena.words
        words[self.nodes + Node.value] = self.state
        words[words[self.nodes + Input.group] + Members.stale] = 1
        words[Ask.NODE : Ask.NODE + 1 + len(arguments)] = self.nodes[k], *arguments
        self.arena.run(self.kernel)
        words = self.arena.words
        rows = words[MOVES : MOVES + SLOT * words[Register.WRITES]].reshape(-1, 2, LANES)
        inputs = np.array([[self.input_at[node] for node in lane] for lane in rows[:, 0].T], int)
        moves = Moves(inputs, rows[:, 1].T.astype(np.int64))
        states = {}
        for lane in np.flatnonzero(words[VALID : VALID + LANES]):
            written = inputs[lane][inputs[lane] >= 0]
            assert len(set(written)) == len(written)
            states[lane] = after = moved(self.state, inputs[lane], moves.values[lane])
            assert is_valid(self.graph, self.state, after)
            assert satisfies_groups(self.graph, after), (self.state, after)
        return moves, states

    def go_on(self, states):
        self.state = self.rng.choice([self.state, *states.values()])


@pytest.mark.parametrize("keeps", Keeps, ids=lambda keeps: keeps.name)
def test_sampled_moves_of_every_kind(keeps):
    found, offered = Counter(), set()
    for rng, graph, state in grouped_cases(22, keeps):
        prober = Prober(rng, graph, state, sampled)
        for group in graph.groups * 10:
            for kind in kinds(graph, group):
                k, first = rng.choice(group.inputs), rng.choice((0, 0, 5, 31))
                room = rng.choice((LANES - first, rng.randint(1, LANES - first)))
                hint = rng.randint(graph.domains[k].lo, graph.domains[k].hi)
                _, states = prober.ask(k, hint, kind, first, room)
                taken = prober.arena.words[Ask.TAKEN]
                assert taken <= room
                assert all(first <= lane < first + taken for lane in states)
                offered.add((group.keeps, kind))
                found[group.keeps, kind] += len(states)
                prober.go_on(states)
    assert all(found[pair] > 20 for pair in offered)


def test_every_kind_is_offered_to_some_group():
    graphs = [graph for keeps in Keeps for _, graph, _ in grouped_cases(4, keeps)]
    assert {kind for g in graphs for group in g.groups for kind in kinds(g, group)} == set(Kind)


@pytest.mark.parametrize("dense", [False, True], ids=["sparse", "dense"])
@pytest.mark.parametrize("keeps", Keeps, ids=lambda keeps: keeps.name)
def test_sampled_moves_score_as_recomputation(keeps, dense):
    for rng, graph, state in list(grouped_cases(10, keeps))[7:]:
        prober, scorer = Prober(rng, graph, state, sampled), Scorer(graph, state, dense)
        for kind in kinds(graph, graph.groups[0]):
            for k in graph.groups[0].inputs[:3]:
                moves, _ = prober.ask(k, graph.domains[k].lo, kind, 0, LANES)
                check_scores(scorer, prober.state, moves)


@pytest.mark.parametrize("keeps", [Keeps.CIRCUIT, Keeps.SUBCIRCUIT], ids=lambda keeps: keeps.name)
def test_tour_moves_with_any_vertices(keeps):
    found = Counter()
    for rng, graph, state in list(grouped_cases(22, keeps)):
        prober = Prober(rng, graph, state, toured)
        for group in [group for group in graph.groups if group.keeps == keeps] * 8:
            for number, name in enumerate(TOUR_MOVES):
                vertices = rng.choices(range(len(group.inputs)), k=3 * LANES)
                prober.arena.words[Ask.VERTICES :][: 3 * LANES] = vertices
                _, states = prober.ask(group.inputs[0], 0, number)
                found[name] += len(states)
                prober.go_on(states)
    resizing = {"insert", "remove"} if keeps == Keeps.CIRCUIT else set()
    assert {name for name in TOUR_MOVES if not found[name]} == resizing


def test_a_menu_spans_a_wide_domain_and_holds_the_hint():
    rng = random.Random(0)
    domains = [Domain.range(-(10**7), 10**7), Domain.of(range(0, 3000, 7))]
    graph = graph_over(rng, domains, [Group(Keeps.NOTHING, (0, 1))])
    prober = Prober(rng, graph, np.array([5, 14]), sampled)
    for k, hint in enumerate((123_456, 700)):
        batches = [prober.ask(k, hint, Kind.REASSIGN, 0, LANES)[1] for _ in range(20)]
        assert all(hint in {after[k] for after in states.values()} for states in batches)
        values = {after[k] for states in batches for after in states.values()}
        assert {domains[k].lo, domains[k].hi} < values
        assert len(values) > 100
