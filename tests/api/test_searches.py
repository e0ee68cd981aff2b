"""Ready-made searches, keys and stacks, sets, evaluators, and what a state or a result breaks."""

import enum
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vcbls
from tests.quick import unoptimised  # noqa: F401

needs_minizinc = pytest.mark.skipif(
    not shutil.which("minizinc"), reason="MiniZinc is not installed"
)


@pytest.fixture(scope="module")
def queens(example):
    return example("queens.mzn", n=12).compile()


def run(algorithm, state, key, steps):
    keys = jax.random.split(key, steps)
    return jax.lax.scan(lambda walk, key: algorithm.step(key, walk), algorithm.init(state), keys)


def test_annealing_hands_on_to_tabu_search_under_vmap(queens):
    swaps = queens.swaps("q")
    heat = vcbls.annealing(queens, swaps, temperature=lambda steps: 0.7**steps)
    tabu = vcbls.tabu_search(queens, swaps, tenure=3)

    def search(state, key):
        warm, first = run(heat, state, key, 20)
        walk, second = run(tabu, warm.state, key, 150)
        return walk, first, second

    starts = queens.start(range(3))
    walks, first, second = jax.jit(jax.vmap(search))(
        starts, jax.random.split(jax.random.PRNGKey(0), 3)
    )
    assert (first.violation[:, -1] < starts.violation).all() and second.moved.all()
    assert walks.steps.tolist() == [150] * 3 and walks.best.violation.tolist() == [0] * 3
    assert np.array_equal(second.violation[:, -1], queens._states(walks.state._inputs).violation)


def test_tabu_search_does_not_return_to_a_value_that_it_has_left(engine):
    tabu = vcbls.tabu_search(engine, [engine.reassignments("x"), engine.flips("s")], tenure=2**40)
    step, walk = jax.jit(tabu.step), tabu.init(engine.state(x=[[3, 5], [3, 3]], s={1}))
    seen, best = [], (0, -22)
    for _ in range(8):
        seen.append(np.asarray(walk.state._inputs))
        walk, info = step(jax.random.key(len(seen)), walk)
        (changed,) = np.flatnonzero(seen[-1] != walk.state._inputs)
        now = int(info.violation), -int(info.objective)
        assert now < best or all(old[changed] != walk.state._inputs[changed] for old in seen)
        best = min(best, now)
    assert (walk.best.violation, -walk.best.objective) == best


def test_keys_of_both_kinds_are_seeds_and_a_stack_is_indexed(queens):
    seven = queens.start(7)["q"].tolist()
    for key in (jax.random.key(7), jax.random.PRNGKey(7)):
        assert queens.start(key)["q"].tolist() == seven
    keys = jax.random.split(jax.random.PRNGKey(0), 3)
    stack = queens.start(keys)
    assert len(stack) == 3 and np.array_equal(jax.vmap(queens.start)(keys)["q"], stack["q"])
    assert [each["q"].tolist() for each in stack] == stack["q"].tolist()
    assert np.array_equal(stack[1:][-1]["q"], queens.start(keys[2])["q"])


def test_every_evaluator_gives_the_same_scores(queens):
    state, swaps = queens.start(0), queens.swaps("q")
    assert "by tables" in repr(queens)
    expected = queens.score(state, swaps, evaluator="full").violation
    assert np.array_equal(queens.score(state, swaps, evaluator="incremental").violation, expected)
    assert np.array_equal(queens.score(state, swaps[3:5]).violation, expected[3:5])


def test_sets_are_read_and_moved_as_masks(engine):
    state = engine.state(x=[[3, 5], [3, 2]], s={2})
    assert engine.elements("s").tolist() == [1, 2] and state["s"].tolist() == [False, True]
    assert engine.score(state, engine.flips("s")).violation.tolist() == [1, 1]
    assert engine.apply(state, engine.exchanges("s")[0, 1]).to_dict()["s"] == {1}
    assert "x" in state and "y" not in state
    assert engine.state(s=state["s"]).to_dict()["s"] == {2}
    assert " ".join(repr(engine.flips("s")[0]).split()) == "Move 1 in s := not 1 in s"


@needs_minizinc
def test_absent_values_come_back_as_they_went():
    text = "array [1..3] of var opt {}: x; constraint sum (e in x) (occurs(e)) = 1;"
    for domain in ("0..9", "1..9", "-9..9", "bool"):
        engine = vcbls.loads(text.format(domain)).compile()
        state = engine.state(x=[None, 1, None])
        assert state.violation == 0 and state.to_dict()["x"].tolist() == [None, 1, None]


def test_a_solve_from_a_state_ends_no_worse(mixed, engine):
    state = engine.state(x=[[1, 3], [3, 7]], s={2})
    first = vcbls.solve(mixed, start=state, on_solution=lambda solution: True)
    assert first.trace[0].objective == state.objective == 28
    assert first.least_violated is None and first.violations() == []


@needs_minizinc
def test_a_run_without_a_solution_names_what_its_best_state_breaks():
    model = vcbls.loads("""array [1..4] of var 1..3: x;
        constraint :: "apart" forall (i, j in 1..4 where i < j) (x[i] != x[j]);
        constraint (sum(x) <= 7) :: "thrift";""")
    result = vcbls.solve(model, iterations=2000)
    (broken,) = result.violations()
    assert result.solution is None and result.least_violated.violation == broken.amount == 1
    assert broken.name == "apart" and "model.mzn:2 with i=" in broken.description
    state = result.least_violated._engine.state(x=[3, 3, 3, 3])
    assert [each[:2] for each in state.violations()] == [(5, "thrift"), *[(1, "apart")] * 6]
    assert "Violation 11, by constraint" in repr(state.violations())


@needs_minizinc
def test_enums_go_in_and_out_by_name_and_none_is_absent():
    text = """enum Day; enum Hue = {red, 'dark blue'}; Day: first; set of Day: off;
        array [1..2] of opt int: bonus;
        var Day: day; var set of Hue: hues; array [Day] of var opt Hue: worn;
        constraint day > first /\\ not (day in off) /\\ absent(bonus[1]) /\\ hues = {'dark blue'};
        constraint forall (d in Day) (d != day <-> absent(worn[d])) /\\ worn[max(Day)] = red;"""
    data = {"Day": ["Mon", "Tue", "Wed"], "first": "Mon", "off": {"Tue"}, "bonus": [None, 2]}
    model = vcbls.loads(text, data=data, enum_names=True)
    assert model.enums == {"Day": ("Mon", "Tue", "Wed"), "Hue": ("red", "dark blue")}
    result = vcbls.solve(model, start={"day": "Wed", "hues": {"dark blue"}})
    assert (result["day"], result["hues"]) == ("Wed", {"dark blue"})
    assert result["worn"].tolist() == [None, None, "red"]
    with pytest.raises(vcbls.VcblsError, match="no value 'Wen'; it has Wed"):
        vcbls.solve(model, start={"day": "Wen"})
    day = enum.IntEnum("Day", "Mon Tue Wed", start=5)
    data |= {"Day": day, "first": day.Mon, "off": {day.Tue}}
    assert vcbls.solve(vcbls.loads(text, data=data, enum_names=True))["day"] is day.Wed
    assert vcbls.solve(vcbls.loads(text, data=data), start={"day": day.Wed})["day"] == 3


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda e: e.swaps("x")[4, 0], "out of bounds"),
        (lambda e: e.swaps("x")[jnp.array([0, -5])], "out of bounds"),
        (lambda e: e.swaps("x")[0, 0, 0], "too many indices"),
        (lambda e: e.swaps("x")["a"], "cannot index moves"),
        (lambda e: e.moves(x=([4], [1])), "places 0 to 3, not 4"),
        (lambda e: e.start([1, 2])[2], "out of bounds"),
        (lambda e: e.start()[0], "indexed by a name"),
        (lambda e: list(e.start()), "only a stack"),
        (lambda e: e.start([1, 2]).violations(), "index it first"),
        (lambda e: jax.jit(lambda s: s.to_dict())(e.start()), "on the host"),
        (lambda e: e.start([[1], [2, 3]]), "seed"),
        (lambda e: e.start().plot(), "finds none"),
        (lambda e: e.swaps(["x"]), "is a string"),
        (lambda e: e.flips("x"), "neither sets nor Booleans"),
        (lambda e: e.elements("x"), "is no set"),
        (lambda e: e.reassignments("x", 3), "must be a sequence"),
        (lambda e: e.reassignments("x", [[1], [1, 2]]), "must be a sequence"),
        (lambda e: vcbls.tabu_search(e, e.swaps), r"function of \(key, state\)"),
        (lambda e: vcbls.tabu_search(e, e.flips("s"), tenure=[1, [2]]), "tenure"),
        (lambda e: vcbls.annealing(e, e.flips("s"), temperature=lambda: 1), r"of \(steps\)"),
        (lambda e: vcbls.annealing(e, e.flips("s"), temperature=1, proposals=10**12), "at most"),
        (lambda e: e.derive(3), "State or Moves"),
        (lambda e: e.score(e.start(), e.flips("s"), evaluator="fast"), "must be one of"),
        (lambda e: e.score(e.start(), e.flips("s")).best([True] * 3), "fits the shape"),
        (lambda e: e.score(e.start(), e.flips("s")).best(key=3), "one key"),
        (lambda e: vcbls.tabu_search(e, "x"), "a neighbourhood is"),
        (lambda e: vcbls.tabu_search(e, e.flips("s"), tenure=-1), "tenure"),
        (lambda e: vcbls.annealing(e, e.flips("s"), temperature="hot"), "temperature"),
        (lambda e: vcbls.annealing(None, [], temperature=1), "expected an engine"),
        (lambda e: vcbls.tabu_search(e, e.flips("s")).step(jax.random.key(0), e.start()), "a walk"),
        (lambda e: vcbls.load(3), "path of a file"),
        (lambda e: vcbls.loads(b"solve satisfy;"), "text of a model"),
    ],
)
def test_more_mistakes_are_named(engine, mistake, message):
    with pytest.raises(vcbls.VcblsError, match=message):
        mistake(engine)


@needs_minizinc
def test_an_assignment_stated_on_its_inverse_is_exact_in_and_out_of_permutations():
    flow, distance = np.random.default_rng(0).integers(9, size=(2, 12, 12))
    text = """include "inverse.mzn"; array [1..12, 1..12] of int: f; array [1..12, 1..12] of int: d;
        array [1..12] of var 1..12: p; array [1..12] of var 1..12: q; constraint inverse(p, q);
        solve maximize sum (a, b in 1..12) (d[a, b] * f[q[a], q[b]]);"""
    engine = vcbls.loads(text, data={"f": flow, "d": distance}).compile()
    state, swaps = engine.start(0), engine.swaps("p")
    assert engine._evaluator.twin
    first, second = np.asarray(state["p"])[:2]
    for values, solved in (
        ([second, first], True),
        ([first, first], False),
        ([first, second], True),
    ):
        state = engine.apply(state, engine.moves(p=([0, 1], values)))
        scores, full = engine.score(state, swaps), engine.score(state, swaps, evaluator="full")
        assert (state.violation == 0) == solved and np.array_equal(scores.valid, full.valid)
        assert np.array_equal(
            [scores.violation, scores.objective], [full.violation, full.objective]
        )
