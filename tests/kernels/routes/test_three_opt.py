import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vcbls.kernels.routes import three_opt
from vcbls.xla.kernel import Kernel

ROOM = 32


@pytest.mark.parametrize("symmetric", [True, False])
@settings(max_examples=60, deadline=None, derandomize=True)
@given(size=st.integers(10, ROOM), seed=st.integers(0, 1 << 30), heat=st.floats(0, 300))
def test_moves_keep_a_tour_and_its_cost(symmetric, size, seed, heat):
    rng = np.random.default_rng(seed)
    cost = rng.integers(0, 100, (ROOM, ROOM), np.int32)
    cost = cost + cost.T if symmetric else cost
    others = np.where(np.eye(ROOM, dtype=bool), 1000, cost.T)[:, :size]
    near = np.argsort(others, 1)[:, : three_opt.NEIGHBOURS].astype(np.int32)
    cities = three_opt.Cities(np.int32(size), cost, near, np.take_along_axis(cost.T, near, 1))
    nodes = np.arange(ROOM, dtype=np.int32)
    after, before = (np.where(nodes < size, (nodes + k) % size, nodes) for k in (1, -1))

    def length(links):
        node, total = 0, 0
        for step in range(size):
            node, total = links[node], total + cost[node, links[node]]
            assert (node == 0) == (step == size - 1)
        return total

    first = np.int32(length(after))
    point = three_opt.Point(three_opt.Tour(after, before, nodes), first)
    state = three_opt.State(point, after, first, (nodes < size).astype(np.int32), np.int32(seed))
    arguments = cities, state, np.int32(300), np.float32(heat)
    state = Kernel(three_opt.run, *arguments, static={"symmetric": symmetric})(*arguments)
    after, before, rank = (np.asarray(array)[:size] for array in state.now.tour)
    assert length(after) == np.asarray(state.now.cost)
    assert length(np.asarray(state.best)) == np.asarray(state.best_cost) <= first
    assert (before[after] == nodes[:size]).all()
    assert (rank[after] == (rank + 1) % size).all()
