"""Kernels: they never copy the arena, one serves every model, and the cache is only a cache."""

import re

import numpy as np
import pytest
from jax import lax

from tests.engine.cases import random_cases
from vcbls.engine.scoring import Scorer
from vcbls.search.portfolio.walker import Walker
from vcbls.search.tabu.search import TabuSearch
from vcbls.xla import native
from vcbls.xla.native import Arena, kernel_for


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """The cache's key does not cover the programs of this file, so they get a folder each."""
    monkeypatch.setenv("VCBLS_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def traces(monkeypatch):
    traced, lower = [], native.lower
    monkeypatch.setattr(native, "lower", lambda *args: traced.append(args[0]) or lower(*args))
    return traced


def copies(kernel, arena):
    """The instructions of the optimised HLO that copy something of the arena's size."""
    text = kernel.hlo_modules()[0].to_string()
    shape = rf"s{8 * arena.dtype.itemsize}\[{arena.size}\]"
    assert re.search(shape + r"\S* dynamic-update-slice\(", text)
    return re.findall(rf"\S+ = {shape}\S* copy\(", text)


def test_the_walk_does_not_copy_the_arena():
    walker = Walker(*next(random_cases(1, True))[1:])
    walker.compile()
    assert not copies(walker.kernel, walker.arena)


@pytest.mark.parametrize(("narrow", "dense"), [(True, False), (False, True)])
def test_tabu_search_does_not_copy_the_arena(narrow, dense):
    search = TabuSearch(*next(random_cases(1, narrow))[1:])
    search.compile(dense)
    assert not copies(search.kernel, search.arena)


def reads_behind_a_write(m):
    def turn(at):
        stale = m.arena
        m[at] = at
        m[at + 64] = lax.dynamic_slice(stale, [m[at + 1]], [32]) + m.load(at)

    m.each(0, m[0], turn)


def test_a_copy_is_detected(cache):
    arena = Arena(np.zeros(4096, np.int32))
    assert copies(kernel_for(reads_behind_a_write, arena), arena)


def test_one_compilation_serves_different_models(traces):
    cases = list(random_cases(4, True))
    assert len({graph.nodes for _, graph, _ in cases}) > 1
    kernels = set()
    for _, graph, inputs in cases:
        Scorer(graph, inputs)
        search = TabuSearch(graph, inputs)
        search.compile(False)
        kernels.add(id(search.kernel))
    assert len(kernels) == 1
    assert len(traces) == len(set(traces))


def triples(m):
    m[1] = 3 * m[0]


def run_as_a_new_process_would():
    arena = Arena(np.full(64, 7, np.int32))
    arena.run(native._load_or_compile(triples, arena.dtype, arena.size, ()))
    assert arena.words[:3].tolist() == [7, 21, 7]


def test_a_stored_kernel_is_not_traced_again(cache, traces):
    run_as_a_new_process_would()
    run_as_a_new_process_would()
    assert traces == [triples]


DAMAGE = {
    "empty": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "one bit": lambda content: content[:-9] + bytes([content[-9] ^ 1]) + content[-8:],
    "no kernel": lambda content: native.hashlib.sha256(b"text").digest() + b"text",
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_kernel_is_compiled_again_and_replaced(cache, traces, damage):
    run_as_a_new_process_would()
    (path,) = cache.iterdir()
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    run_as_a_new_process_would()
    run_as_a_new_process_would()
    assert traces == [triples] * 2


def test_an_unwritable_cache_costs_only_time(cache, traces):
    cache.write_text("a file where the folder should be")
    run_as_a_new_process_would()
    run_as_a_new_process_would()
    assert traces == [triples] * 2
