import itertools
from random import Random

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import export, lax

import vcbls
from tests.quick import unoptimised  # noqa: F401
from tests.random_models import random_model
from vcbls.check import Checker
from vcbls.model.model import Output


@pytest.fixture(scope="module")
def queens(example):
    return example("queens.mzn", n=12).compile()


def attacks(q):
    """For each line of the board, the queens on it beyond the first."""
    columns = np.arange(len(q))
    return sum(len(q) - len(set(q + slope * columns)) for slope in (-1, 0, 1))


def test_every_swap_has_the_totals_of_the_recomputed_state(queens):
    state = queens.start(seed=3)
    q = np.array(state["q"])
    assert sorted(q) == list(range(1, 13))
    scores = queens.score(state, queens.swaps("q"))
    chex.assert_shape([scores.violation, scores.objective, scores.valid], (12, 12))
    assert np.array_equal(scores.valid, ~np.eye(12, dtype=bool))
    table = np.asarray(scores.violation)
    for i, j in np.ndindex(12, 12):
        swapped = q.copy()
        swapped[[i, j]] = q[[j, i]]
        assert table[i, j] == queens.state(q=swapped).violation == attacks(swapped)
    assert queens.apply(state, scores.best()).violation == table[np.asarray(scores.valid)].min()


def test_a_move_that_breaks_the_permutation_pays_for_it(queens):
    state = queens.start(seed=1)
    q = np.array(state["q"])
    table = np.asarray(queens.score(state, queens.reassignments("q")).violation)
    for i, k in np.ndindex(12, 12):
        assert table[i, k] == attacks(np.where(np.arange(12) == i, k + 1, q))


def test_a_search_runs_under_jit_vmap_and_scan_and_lowers_for_cuda(queens):
    swaps = queens.swaps("q")
    chex.clear_trace_counter()

    def step(state, key):
        state = queens.apply(state, queens.score(state, swaps).best(key=key))
        return state, state.violation

    @jax.jit
    @jax.vmap
    @chex.assert_max_traces(n=1)
    def descend(state):
        return lax.scan(step, state, jax.random.split(jax.random.key(0), 5))

    for seeds in (range(3), range(3, 6)):
        starts = queens.start(seeds)
        ends, trace = descend(starts)
        chex.assert_shape(trace, (3, 5))
        assert ends.violation.tolist() == [attacks(q) for q in np.asarray(ends["q"])]
        assert (ends.violation < starts.violation).all()
    lowered = export.export(jax.jit(lambda: descend(starts)[1]), platforms=["cuda"])()
    assert "custom_call" not in lowered.mlir_module()


def test_tables_follow_index_sets_holes_and_fixed_entries(mixed, engine):
    x = np.array([[3, 5], [3, 2]])
    state = engine.state(x=x, s={1})
    assert mixed.index_sets("x") == (range(0, 2), range(5, 7))
    assert (state["total"], state["big"], state.objective, state.violation) == (19, True, 19, 0)
    assert state["big"].dtype == bool and np.array_equal(engine.state(**state)["x"], x)
    scores = engine.score(state, engine.reassignments("x"))
    for place, value in np.ndindex(4, 8):
        a, b, _, c = new = np.where(np.arange(4) == place, value, x.ravel())
        valid = place != 2 and a in (1, 3, 7) and value != x.flat[place]
        a, b, _, c = new if valid else x.ravel()
        assert scores.valid[place, value] == valid
        assert scores.objective[place, value] == a + 2 * b + 3 * c
        assert scores.violation[place, value] == max(a + b + c - 11, 0)
    assert engine.apply(state, scores.best()).objective == 22
    assert repr(scores.best()).split() == ["Move", "x[1,6]", ":=", "3"]
    assert engine.apply(state, scores.best(where=False)).objective == 19
    assert not engine.score(state, engine.swaps("x")).valid.any(1)[2]


def test_own_moves_are_valid_only_if_every_write_is(engine):
    state = engine.state(x=[[3, 5], [3, 2]], s={1})
    cases = [
        ([0, 1], [7, 0], 13),
        ([1, 1], [4, 4], 17),
        ([2, 3], [3, 0], 13),
        ([2, 3], [4, 0], None),
        ([1, 1], [4, 3], None),
        ([0, 1], [2, 0], None),
        ([0, 4], [1, 0], None),
        ([-1, 0], [1, 1], None),
        ([1, 3], [2**32 + 1, 0], None),
    ]
    places, values, totals = zip(*cases, strict=True)
    scores = jax.jit(lambda p: engine.score(state, engine.moves(x=(p, np.array(values)))))(
        jnp.array(places)
    )
    assert scores.valid.tolist() == [total is not None for total in totals]
    assert scores.objective.tolist() == [total or 19 for total in totals]


def test_a_kept_variable_is_moved_and_its_definition_becomes_a_row(mixed):
    engine = mixed.compile(keep="total")
    state = engine.state(x=[[3, 5], [3, 2]], total=19, s={2})
    scores = engine.score(state, engine.moves(total=(0, [[21], [22]]), x=(3, 3)))
    assert (scores.violation > 0).tolist() == [True, False]


@pytest.mark.filterwarnings("error", "ignore:Error reading persistent compilation cache")
def test_64_bits_are_exact_under_jit_and_leave_the_setting_alone(written):
    engine = written("""
        var 0..4000000000000: x; var 0..4000000000000: y; var int: z :: output_var;
        constraint int_lin_eq([1000, 1, -1], [x, y, z], 0) :: defines_var(z);
        constraint int_lin_le([-1, -1], [x, y], -3000000000001);
        solve minimize z;""").compile()
    large = 4 * 10**12
    moves = engine.reassignments("y", [large, 2, 1, 0])

    def step(state, _):
        return engine.apply(state, engine.score(state, moves).best()), None

    end, _ = lax.scan(step, engine.state(x=3 * 10**12, y=7), length=1)
    assert (int(end["y"]), int(end["z"]), int(end.violation)) == (1, 3 * 10**15 + 1, 0)
    assert engine.dtype == np.int64 and jnp.arange(2).dtype == np.int32
    with pytest.raises(vcbls.VcblsError, match="too many"):
        engine.reassignments("x")


def test_the_violation_is_zero_exactly_when_the_checker_accepts():
    verdicts = []
    for seed in itertools.count():
        flat = random_model(Random(seed))
        flat.outputs = [Output("all", "int", tuple(flat.variables), ((1, len(flat.variables)),))]
        try:
            engine = vcbls.Model(flat, "random").compile()
        except vcbls.VcblsError:
            continue
        states = engine.start(range(20))
        for values, violation in zip(
            states["all"].tolist(), states.violation.tolist(), strict=True
        ):
            assert Checker(flat).accepts(values) == (violation == 0), seed
            verdicts.append(violation == 0)
        if len(verdicts) >= 200:
            break
    assert set(verdicts) == {False, True}


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda e: e.swaps("y"), "no variable 'y'"),
        (lambda e: e.swaps("total"), r"keep='total'"),
        (lambda e: e.swaps("s"), "is a set"),
        (lambda e: e.state(x=[1, 2]), r"shape \(2, 2\)"),
        (lambda e: e.state(x=[[2, 0], [3, 0]]), r"x\[0,5\] cannot be 2"),
        (lambda e: e.state(x=[[1, 0], [4, 0]]), r"x\[1,5\] cannot be 4"),
        (lambda e: e.state(x=[[1, 0.5], [3, 0]]), "needs an integer"),
        (lambda e: e.state(x=[[1, 0], [3, 0]], total=5), "make it 1"),
        (lambda e: e.start("a"), "seed"),
        (lambda e: e.moves(x=([0], [0.5])), "must be integers"),
        (lambda e: e.moves(x=([0, 1], [1, 2, 3])), "do not fit"),
        (lambda e: e.apply(e.start(), e.swaps("x")), "one move"),
        (lambda e: e.score(e.swaps("x"), e.swaps("x")), "expected the State"),
    ],
)
def test_mistakes_are_named(engine, mistake, message):
    with pytest.raises(vcbls.VcblsError, match=message):
        mistake(engine)
