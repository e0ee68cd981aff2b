"""The walk keeps its state true, whatever the member."""

import random

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.graph.oracles import satisfies_groups
from tests.graph.random_graphs import random_graph
from tests.kernels.moves.groups import grouped_cases
from vcbls.graph.evaluate import evaluate, violations
from vcbls.graph.graph import Keeps
from vcbls.graph.starts import start
from vcbls.kernels.arena.machine import Machine
from vcbls.kernels.arena.records import Register
from vcbls.kernels.walk.step import Walk, walk
from vcbls.search.portfolio import members
from vcbls.search.portfolio.walker import Walker


def check_walks(graph, seed, inputs=None):
    """Restarts from `inputs`, or else from random states."""
    rng, generator = random.Random(seed), np.random.default_rng(seed)

    def state():
        return start(graph, generator) if inputs is None else inputs

    walker = Walker(graph, state(), "sparse")
    for _ in range(3):
        walker.restart(members.draw(rng), state(), None, seed)
        walker.run(0.002)
        assert walker[Walk.DEPTH] == 0
        for reached in (walker.current.tolist(), walker.saved.tolist()):
            assert satisfies_groups(graph, reached)
            assert all(
                value in domain for value, domain in zip(reached, graph.domains, strict=True)
            )
        now = violations(graph, evaluate(graph, walker.current.tolist())[1])
        assert walker.violations().tolist() == [now.get(row, 0) for row in graph.sign.nonzero()[0]]
        assert walker[Register.VIOLATED] == len(now)
        saved = evaluate(graph, walker.saved.tolist())[1]
        assert (walker.violated, walker.cost) == (
            len(violations(graph, saved)),
            saved[graph.objective],
        )


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 1 << 30), st.booleans())
def test_the_state_equals_recomputation(seed, narrow):
    check_walks(random_graph(random.Random(seed), narrow), seed)


@pytest.mark.parametrize("keeps", Keeps)
def test_implicit_constraints_stay_true(keeps):
    for seed, (_, graph, inputs) in enumerate(grouped_cases(12, keeps)):
        check_walks(graph, seed, inputs)


def test_the_walk_lowers_for_cuda():
    def program(words):
        machine = Machine(words)
        walk(machine, False)
        return machine.arena

    shape = jax.ShapeDtypeStruct((1 << 20,), np.int32)
    assert jax.export.export(jax.jit(program), platforms=["cuda"])(shape).platforms == ("cuda",)
