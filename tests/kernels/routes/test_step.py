"""The kernel's plans against plain recomputation, after any number of random steps."""

import functools
import shutil

import chex
import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.structures.routes.plain import case, measure
from vcbls.kernels.routes import plan, recreate, step
from vcbls.search.structured.routes import RouteSearch

pytestmark = pytest.mark.skipif(not shutil.which("minizinc"), reason="MiniZinc is not installed")

KINDS = [
    "pickups before deliveries",
    "prizes, with vehicles and windows",
    "a fine for being late",
    "last return, then length",
    "arrivals, with arcs ruled out",
    "allowed vehicles",
    "odd rules",
    "list with precedences",
    "wide values",
]


@functools.cache
def search_of(name):
    return RouteSearch(case(name).routing)


@pytest.mark.parametrize("name", KINDS)
@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1 << 30), steps=st.integers(1, 3000), cooled=st.floats(-1, 1))
def test_a_plan_is_what_recomputation_gives(name, seed, steps, cooled):
    search, stated = search_of(name), case(name)
    problem = stated.routing.problem
    search.restart({}, seed)
    search.run(steps, cooled)
    point = jax.tree.map(np.asarray, search.state.point)
    routes = search.layout.routes(point.plan.after)
    routed = [c for route in routes for c in route]
    assert len(set(routed)) == len(routed)
    assert problem.optional[sorted(set(range(problem.customers)) - set(routed))].all()
    for number, path in enumerate(problem.paths(routes)):
        assert point.plan.route[path[:-1]].tolist() == [number] * (len(path) - 1)
        assert point.plan.rank[path[:-1]].tolist() == list(range(len(path) - 1))
    plain = measure(problem, routes)
    own = point.excess[: len(plain.excess)]
    assert own[-3] == plain.excess[-3]
    if not own[-3]:  # what a forbidden arc carries is not known
        assert own.tolist() == plain.excess
    if not any(plain.excess):
        assert point.cost + problem.constant == plain.cost
        for clock, reading in zip(problem.clocks, point.plan.clocks, strict=True):
            for path in problem.paths(routes):
                times = np.maximum(clock.along(path), clock.lo[path])[:-1]
                assert reading.time[path[:-1]].tolist() == times.tolist()
    if not (found := search.found()).violation:
        assert stated.accepts(found.values())
        assert stated.cost(found.values()) == found.cost


@pytest.mark.parametrize("name", KINDS)
def test_the_kernel_is_one_native_loop_and_finds_a_solution(name):
    search = search_of(name)
    search.restart({}, 1)
    search.run(5000, 0.5)
    assert not search.found().violation
    assert not search.kernel.dispatches_a_loop()


@pytest.mark.parametrize("name", ["pickups before deliveries", "allowed vehicles"])
def test_each_insertion_is_scored_exactly(name):
    search = search_of(name)
    problem, network = search.routing.problem, search.layout.network
    weights = np.arange(1, len(network.clocks) + 4, dtype=np.float32)

    @jax.jit
    def scores(network, state, customer):
        gone = np.arange(len(state.after)) == customer
        without = step.remove(network, state, gone, (state.rank == 0) & (state.route >= 0))
        return recreate.insertions(network, without, customer, recreate.Prices(weights, 0))

    def total(routes):
        measured = measure(problem, routes)
        return measured.cost + weights @ measured.excess, measured.excess[-3]

    compared = 0
    for customer in range(problem.customers):
        search.restart({}, customer)
        search.run(3, 0)
        state = jax.tree.map(np.asarray, search.state.point.plan)
        routes = [
            [c for c in route if c != customer] for route in search.layout.routes(state.after)
        ]
        scored = np.asarray(scores(network, state, customer))
        offsets = set()
        for r, path in enumerate(problem.paths(routes)):
            for k, place in enumerate(path[:-1]):
                trial = [*routes[:r], [*routes[r][:k], customer, *routes[r][k:]], *routes[r + 1 :]]
                value, forbidden = total(trial)
                if not forbidden and problem.allowed[place, path[k + 1]]:
                    offsets.add(round(value - scored[place]))
                    compared += 1
        assert len(offsets) <= 1
    assert compared > 100


def test_exports_are_the_plain_values():
    for name in ("odd rules", "list with precedences"):
        search = search_of(name)
        search.restart({}, 5)
        search.run(3000, 1)
        point = jax.tree.map(np.asarray, search.state.point)
        assert not point.excess[: len(search.routing.problem.clocks) + 3].any()
        export = jax.jit(functools.partial(plan.export, listed=name != "odd rules"))
        plain = search.routing.exports(search.layout.routes(point.plan.after))
        assert (
            np.asarray(export(search.layout.network, point.plan))[: len(plain)].tolist()
            == plain.tolist()
        )


def test_walkers_run_under_vmap_and_are_traced_once():
    search = search_of("allowed vehicles")
    search.restart({}, 0)
    states = jax.tree.map(lambda leaf: np.stack([leaf] * 3), search.state)
    states = states._replace(dice=np.array([0, 1000, 2000], np.int32))
    chex.clear_trace_counter()

    @chex.assert_max_traces(n=1)
    def one(network, state, settings):
        return step.run(network, state, settings, listed=False)

    many = jax.jit(jax.vmap(one, (None, 0, None)))
    for _ in range(2):
        states = many(search.layout.network, states, search.settings(20, 0.5))
    search.run(40, 0.5)
    chex.assert_shape(states.point.plan.after, (3, search.layout.places))
    assert np.asarray(states.best.after[0]).tolist() == np.asarray(search.state.best.after).tolist()


def test_points_that_the_rest_never_judges_still_set_the_temperature():
    search = search_of("list with precedences")
    search.restart({}, 1)
    search.run(20_000, 1)
    assert np.asarray(search.state.scale) > search.layout.unit / 10
