"""The moves against brute force, and the tables against full recomputation."""

import functools

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.structures.rosters import statements as plain
from tests.structures.rosters.statements import OTHERS, SAME, read
from vcbls.check import Checker
from vcbls.kernels.rosters.rebuild import Corridor, rebuild
from vcbls.search.structured.rosters.searcher import RosterSearch, Tuning
from vcbls.xla.kernel import Kernel

STATEMENTS = {"matrix": SAME["matrix"], **OTHERS}
SEEDS = st.integers(0, 2**31 - 1)


@functools.cache
def search_for(name, **tuning):
    return RosterSearch(read(STATEMENTS[name])[2], Tuning(**tuning))


def paths_of(search):
    return np.asarray(search.state.point.roster.path)[: plain.ROWS, : plain.DAYS] - 1


@pytest.mark.parametrize("name", STATEMENTS)
@settings(max_examples=6, deadline=None, derandomize=True)
@given(seed=SEEDS, calls=st.lists(st.tuples(st.integers(1, 200), st.floats(0, 1)), min_size=1))
def test_tables_equal_recomputation_after_any_steps(name, seed, calls):
    search = search_for(name)
    search.restart({}, seed)
    for steps, cooled in calls[:5]:
        search.run(steps, cooled)
        automata, path = search.roster.automata, paths_of(search)
        node = np.c_[automata.layer_start[:, 0], automata.target[path[:, :-1]]]
        assert (automata.arc_of[node, automata.option[path]] == path).all()
        yields, cover = search.roster.tally(path)
        kept = search.state.point.roster
        for table, full in zip(kept[1:], (yields[:, 0], yields[:, 1:], cover), strict=True):
            room = [(0, a - b) for a, b in zip(table.shape, full.shape, strict=True)]
            assert (np.asarray(table) == np.pad(full, room)).all()
    assert not search.kernels[0].dispatches_a_loop()


@pytest.mark.parametrize("name", STATEMENTS)
@settings(max_examples=4, deadline=None, derandomize=True)
@given(seed=SEEDS)
def test_the_checker_agrees_with_each_verdict_and_cost(name, seed):
    (model, simplified, _), search = read(STATEMENTS[name]), search_for(name)
    search.restart({}, seed)
    for k in range(12):
        search.run(2**k, k / 12)
        found = search.found()
        values = simplified.restore(found.values())
        assert Checker(model).accepts(values) == (not found.violation)
        if not found.violation and model.sense != "satisfy":
            sign = 1 if model.sense == "minimize" else -1
            assert found.cost == sign * values[model.objective.index]
    assert not found.violation


def test_an_exchange_swaps_one_block_between_two_rows():
    model, simplified, roster = read(SAME["matrix"])
    search, swaps = search_for("matrix", exchanges=1.0), 0

    def rows():
        values = simplified.restore(roster.values(paths_of(search), None))
        return np.array(plain.shifts(model, values))

    for seed in range(60):
        search.restart({}, seed)
        before = rows()
        search.run(1, 0)
        changed, days = np.nonzero(before != (after := rows()))
        if len(days):
            (a, b), block = np.unique(changed), slice(days.min(), days.max() + 1)
            before[[a, b], block] = before[[b, a], block]
            assert (before == after).all()
            swaps += days.max() > days.min()
    assert swaps > 10


def rebuilt(problem, roster, row, corridor, prices, fees):
    ahead = jnp.zeros(258 * 64, np.int32)
    return rebuild(problem, roster, row, corridor, prices, fees, np.int32(0), ahead, 64)[0]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=SEEDS, row=st.integers(0, plain.ROWS - 1), tracked=st.booleans())
def test_a_rebuilt_row_is_the_cheapest_of_all(seed, row, tracked):
    """Either corridors that are wide enough keep the counters, or fees price them."""
    search, rng = search_for("matrix"), np.random.default_rng(seed)
    search.restart({}, seed)
    search.run(300, 0.5)
    problem, automata = search.layout.problem, search.roster.automata
    prices = rng.integers(-30, 30, problem.feed.shape[2:]).astype(np.float32)
    fees = rng.integers(-9, 9, 2).astype(np.float32) * (not tracked)
    bits = [int(hi).bit_length() * tracked for hi in problem.counters.hi[row]]
    assert sum(bits) <= 6
    corridor = Corridor(np.array([0, 1, 0], np.int32), np.array([*bits, 0], np.int32))
    arguments = (problem, search.state.point.roster, np.int32(row), corridor, prices, fees)
    path = np.asarray(Kernel(rebuilt, *arguments)(*arguments))[: plain.DAYS] - 1

    def cost(paths):
        yields = automata.yields[paths].sum(1)
        total = prices[automata.option[paths], range(plain.DAYS)].sum(1) + yields @ [1, *fees]
        for k, counter in enumerate(search.roster.counters[row] if tracked else (), 1):
            total[np.take(counter.allowed, yields[:, k]) == 0] = np.inf
        return total

    paths = [[arc] for arc in automata.arc_of[automata.layer_start[row, 0]] if arc >= 0]
    for _ in range(plain.DAYS - 1):
        paths = [
            [*p, arc] for p in paths for arc in automata.arc_of[automata.target[p[-1]]] if arc >= 0
        ]
    assert path.tolist() in paths
    assert cost(path[None])[0] == cost(np.array(paths)).min()
