"""Moves on circuits, in schedules and in arrays, against plain lists and the checker."""

import io

import jax
import numpy as np
import pytest

import vcbls
from tests.quick import unoptimised  # noqa: F401
from tests.structures.routes import statements as routes
from vcbls.kernels.routes import circuit


def assert_equal_scores(one, other):
    for name in ("violation", "objective", "valid"):
        assert np.array_equal(getattr(one, name), getattr(other, name))


def links_of(tour, size):
    links = list(range(size))
    for tail, head in zip(tour, tour[1:] + tour[:1], strict=True):
        links[tail] = head
    return links


def plain_move(tour, kind, i, j):
    if kind == "exchanges":
        return [{i: j, j: i}.get(node, node) for node in tour]
    if kind == "relocations":
        rest = [node for node in tour if node != i]
        return rest if i == j else [*rest[: rest.index(j) + 1], i, *rest[rest.index(j) + 1 :]]
    turned = tour[tour.index(i) :] + tour[: tour.index(i)]
    return turned[turned.index(j) :: -1] + turned[turned.index(j) + 1 :]


@pytest.mark.parametrize("kind", ["relocations", "reversals", "exchanges"])
def test_the_moves_of_a_circuit_are_those_of_a_list(kind):
    rng, size = np.random.default_rng(0), 7
    cost, (i, j) = (
        rng.integers(99, size=(size, size), dtype=np.int32),
        np.indices((size, size), np.int32).reshape(2, -1),
    )

    @jax.jit
    def moved(links):
        cycle = circuit.read(links, skips=True)
        added, sense = circuit.arcs(cycle, kind, i, j, skips=True)
        change = circuit.change(cycle, kind, i, j, added, jax.numpy.asarray(cost))
        return sense, circuit.relinked(cycle, kind, i, j, added).T, change

    for length in (2, 3, 4, 5, 7, 7):
        tour = rng.permutation(size)[:length].tolist()
        links = links_of(tour, size)
        sense, after, change = map(np.asarray, moved(np.array(links, np.int32)))
        assert sense.any() or (kind == "reversals" and length < 4)
        for k in np.flatnonzero(sense):
            assert after[k].tolist() == links_of(plain_move(tour, kind, i[k], j[k]), size) != links
            assert change[k] == cost[range(size), after[k]].sum() - cost[range(size), links].sum()
    for broken in ([1, 0, 3, 2, 4, 5, 6], [1, 2, 1, 3, 4, 5, 6], [9, 0, 2, 3, 4, 5, 6]):
        assert not moved(np.array(broken, np.int32))[0].any()


def test_a_tours_reversals_need_no_evaluation_and_its_swaps_are_not_shown_as_better(example):
    model = example("delivery.mzn", "delivery.dzn")
    engine = model.compile()
    state, moves = engine.start(1), engine.reversals("next")
    assert moves._form.order.costs is not None
    scores = engine.score(state, moves)
    assert_equal_scores(scores, engine.score(state, moves, evaluator="full"))
    assert scores.valid.sum() == 20 * 17 and not scores.violation.any()
    assert "reverse the stretch from the node of next[" in repr(scores.best())
    swaps = engine.score(state, engine.swaps("next"))
    painted = swaps.plot("objective").axes[0].images[1].get_array()[..., 3] > 0
    assert np.array_equal(painted, swaps.valid) and (swaps.objective < state.objective).any()
    path = state.plot().axes[0].lines[0].get_xydata()
    assert len(path) == 21 and np.array_equal(path[0], path[-1])


def test_loads_follow_a_relocation(example):
    demand, (x, y) = (
        np.array([4, 3, 5, 2, 6, 3, 4]),
        np.random.default_rng(0).integers(50, size=(2, 8)),
    )
    model = example("vans.mzn", customers=7, vans=3, capacity=14, demand=demand, x=x, y=y)
    engine, place = model.compile(), np.minimum(np.arange(13), 7)
    state = engine.state(next=[2, 11, 4, 5, 12, 7, 13, 1, 3, 6, 9, 10, 8])
    moves = engine.relocations("next")
    assert engine._entries.carried.by_arcs and not engine._entries.view("load").defined.any()
    scores, feasible = engine.score(state, moves), set()
    for i, j in np.argwhere(np.asarray(scores.valid))[::3]:
        after = engine.apply(state, moves[i, j])
        assert (after.violation, after.objective) == (
            scores.violation[i, j],
            scores.objective[i, j],
        )
        links, expected = np.asarray(after["next"]) - 1, np.zeros(13, int)
        for node in range(7, 10):
            while node < 10:
                expected[links[node]] = expected[node] + (demand[node] if node < 7 else 0)
                node = links[node]
        fits = expected.max() <= 14
        assert links[j] == i and (np.array_equal(after["load"], expected) or not fits)
        assert (after.violation == 0) == fits
        feasible.add(fits)
    assert feasible == {False, True}
    figure = after.plot(x[place], y[place])
    assert "routes" in figure.axes[0].get_title()
    with pytest.raises(vcbls.VcblsError, match="each of the 13 nodes"):
        after.plot(x, y)


@pytest.mark.parametrize(
    ("statement", "name", "kind"),
    [
        ("a depot resets the load", "next", "reversals"),
        ("load from the predecessor", "prev", "exchanges"),
    ],
)
def test_a_walk_along_the_altered_routes_gives_the_graphs_totals(statement, name, kind):
    engine = vcbls.loads(routes.data(8, 3) + routes.STATEMENTS[statement].text).compile()
    moves, violations = getattr(engine, kind)(name), set()
    assert engine._entries.carried.by_arcs
    for seed in range(4):
        scores = engine.score(state := engine.start(seed), moves)
        assert_equal_scores(scores, engine.score(state, moves, evaluator="full"))
        violations.update(np.asarray(scores.violation).flat)
    assert len(violations) > 9


def test_a_sweep_gives_the_serial_schemes_starts_even_past_a_deadline():
    rng = np.random.default_rng(0)
    text = """include "disjunctive.mzn"; array [1..6, 1..2] of int: d;
        array [1..6, 1..2] of var 0..45: s;
        constraint forall (j in 1..6) (s[j, 1] + d[j, 1] <= s[j, 2]);
        constraint forall (m in 1..2) (disjunctive(s[.., m], d[.., m])); solve minimize max(s);"""
    engine = vcbls.loads(text, data={"d": rng.integers(1, 9, (6, 2))}).compile()
    serial, moves = engine._entries.serial, engine.relocations("s")
    states = [engine.start(seed) for seed in range(8)]
    swept = [engine.score(state, moves) for state in states]
    assert serial.pruned and {False, True} == {bool(x.violation[x.valid].any()) for x in swept}
    serial.lines = None
    for state, scores in zip(states, swept, strict=True):
        assert_equal_scores(scores, engine.score(state, moves, evaluator="full"))


def test_starts_follow_a_move_in_a_schedule(example):
    rng = np.random.default_rng(0)
    machine, length = rng.permuted(np.tile([1, 2, 3], (4, 1)), axis=1), rng.integers(1, 9, (4, 3))
    engine = example("workshop.mzn", jobs=4, machines=3, machine=machine, length=length).compile()
    state, moves = engine.derive(engine.start(0)), engine.exchanges("start")
    scores, before = engine.score(state, moves), np.ravel(state["start"])
    assert state.violation == 0 and not scores.violation.any()
    assert np.array_equal(
        scores.valid, (machine.ravel() == machine.reshape(-1, 1)) & ~np.eye(12, dtype=bool)
    )
    for i, j in np.argwhere(np.asarray(scores.valid))[::3]:
        start = np.asarray(engine.apply(state, moves[i, j])["start"])
        assert (start.flat[i] < start.flat[j]) != (before[i] < before[j])
        assert (start + length).max() == scores.objective[i, j]
        assert set(start.flat) <= {0, *(start + length).flat}
    figure = state.plot()
    assert sorted(bar.get_x() for bar in figure.axes[0].patches) == sorted(before)
    figure.savefig(io.BytesIO())
    with pytest.raises(vcbls.VcblsError, match="has no reversals"):
        engine.reversals("start")


def test_any_other_array_is_rearranged_as_a_list(engine):
    state = engine.state(x=[[3, 5], [3, 2]], s={1})
    moves = engine.relocations("x")
    assert not engine.score(
        state, moves
    ).valid.any()  # each breaks a domain, or moves the fixed entry
    state = engine.state(x=[[1, 3], [3, 0]], s={1})
    assert engine.apply(state, moves[0, 1])["x"].tolist() == [[3, 1], [3, 0]]
