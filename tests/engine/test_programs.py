"""Programs over an arena never copy it, and one kernel serves every model."""

import re

import numpy as np
import pytest
from jax import lax

from tests.engine.cases import random_cases
from vcbls.engine.neighbourhood.table import plan_table
from vcbls.engine.programs import kernel_for
from vcbls.engine.segments import segments
from vcbls.search.portfolio.walker import Walker
from vcbls.search.tabu.state import TabledSearch, TabuSearch
from vcbls.xla.arena import Arena


def copies(kernel, arena):
    """The instructions of the optimised HLO that copy something of the arena's size."""
    text = kernel.hlo()
    shape = rf"s{8 * arena.dtype.itemsize}\[{arena.size}\]"
    assert re.search(shape + r"\S* dynamic-update-slice\(", text)
    return re.findall(rf"\S+ = {shape}\S* copy\(", text)


def test_the_walk_does_not_copy_the_arena():
    walker = Walker(*next(random_cases(1, True))[1:])
    assert not copies(walker.kernel, walker.arena)
    assert not walker.kernel.dispatches_a_loop()


@pytest.mark.parametrize(("narrow", "dense"), [(True, False), (False, True)])
def test_tabu_search_does_not_copy_the_arena(narrow, dense):
    search = TabuSearch(*next(random_cases(1, narrow))[1:], dense)
    assert not copies(search.kernel, search.arena)
    assert not search.kernel.dispatches_a_loop()


def test_search_on_a_table_does_not_copy_the_arena():
    _, graph, inputs = next(random_cases(1, True))
    search = TabledSearch(plan_table(graph, segments(graph)), inputs)
    assert not copies(search.kernel, search.arena)
    assert not search.kernel.dispatches_a_loop()


def reads_behind_a_write(m):
    def turn(at):
        stale = m.arena
        m[at] = at
        m[at + 64] = lax.dynamic_slice(stale, [m[at + 1]], [32]) + m.load(at)

    m.each(0, m[0], turn)


def test_a_copy_is_detected():
    arena = Arena(np.zeros(4096, np.int32))
    assert copies(kernel_for(reads_behind_a_write, arena), arena)


def test_one_compilation_serves_different_models():
    cases = list(random_cases(4, True))
    assert len({graph.nodes for _, graph, _ in cases}) > 1
    for kind in (Walker, TabuSearch):
        assert len({kind(graph, inputs).kernel.path for _, graph, inputs in cases}) == 1


def triples(m):
    m[1] = 3 * m[0]


def test_the_host_and_the_kernel_share_the_arena():
    arena = Arena(np.full(64, 7, np.int32))
    # An image that happens to be aligned is borrowed, and the first call then moves the arena.
    arena.run(kernel_for(triples, arena))
    address = arena.words.ctypes.data
    arena.words[0] = 5
    arena.run(kernel_for(triples, arena))
    assert arena.words[:3].tolist() == [5, 15, 7]
    assert arena.words.ctypes.data == address
