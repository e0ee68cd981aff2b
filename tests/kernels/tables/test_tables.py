"""Each kind of table equals a full recomputation after any steps, with or without a remainder."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vcbls
from tests.structures.tables.statements import COST, LEAST, SIDES, read, text, whole
from vcbls.check import Checker
from vcbls.graph.evaluate import evaluate
from vcbls.kernels.neighbourhood.records import Tabled
from vcbls.kernels.tables.assignment import scores
from vcbls.search.protocol import Options, Progress
from vcbls.search.run import run
from vcbls.search.structured.tables.searchers import searcher_for
from vcbls.structures.tables.recognition import recognise

HUGE = 10**10
SOURCES = {
    "asymmetric": text("Assignment", "plain") + "constraint p[1] != 3;",
    "line": text("Assignment", "plain").replace("distance[p[i], p[j]]", "abs(p[i] - p[j])"),
    "wide assignment": text("Assignment", "plain").replace(
        LEAST, f"solve maximize {HUGE} * {COST};"
    ),
    "colouring": text("Colouring", "matrix"),
    "covering": text("Covering", "left out"),
    "wide covering": text("Covering", "sums").replace("(cost[c] *", f"(({HUGE} + cost[c]) *"),
}
# One model for each kind has all its side constraints, so that few kernels are compiled.
STEERED = {
    "assignment": text("Assignment", "plain", "inverse").replace(
        LEAST, f"solve minimize {COST} + p[1] * p[2];"
    )
    + SIDES["Assignment"]["free"],
    "colouring": text("Colouring", "plain", "pairs"),
    "covering": text("Covering", "plain", "conflicts") + SIDES["Covering"]["twice"],
}
SEEDS = st.integers(0, 2**31 - 1)


@functools.cache
def search_of(source):
    return searcher_for(recognise(read(source)[1].model, []))


def searched(source, seed, steps):
    """A search after a restart and some steps. What it has found passes the checker."""
    (model, simplified), search = read(source), search_of(source).fork()
    search.restart({}, seed)
    search.run(steps, 0)
    found = search.found()
    values = simplified.restore(found.values())
    assert not found.violation
    assert Checker(model).accepts(values)
    assert values[model.objective.index] == found.cost * (1 if model.sense == "minimize" else -1)
    return search


def check_table(search):
    """Gives the structure's state."""
    structure, state, size = search.structure, search.own, search.structure.decisions
    if structure.kind == "Assignment":
        place = np.asarray(state.place)[:size]
        with jax.enable_x64(True):
            table = np.asarray(scores(search.problem, state))

        def cost(place):
            return structure.cost(place) + 2 * structure.reach * structure.misplaced(place)

        for i, j in zip(*np.triu_indices(size, 1), strict=True):
            other = place.copy()
            other[[i, j]] = place[[j, i]]
            assert table[i, j] == cost(other) - cost(place)
        return place
    if structure.kind == "Colouring":
        colour, near = np.asarray(state.colour)[:size], np.asarray(state.near)[:, :size]
        assert (near == (np.arange(len(near))[:, None] == colour) * 1 @ structure.adjacent).all()
        assert (np.asarray(state.own)[:size] == near[colour, range(size)]).all()
        return colour
    matrix = np.zeros((structure.rows, size), int)
    matrix[structure.row_of, structure.members] = 1
    chosen, weight = np.asarray(state.cover.chosen)[:size], np.asarray(state.weight)
    alone = (matrix @ chosen)[:, None] == chosen
    assert (
        np.asarray(state.cover.score)[:size] == weight[: structure.rows] @ (matrix * alone)
    ).all()
    return chosen


@pytest.mark.parametrize("name", SOURCES)
@settings(max_examples=8, deadline=None, derandomize=True)
@given(seed=SEEDS, steps=st.integers(30, 4000))
def test_tables_equal_recomputation_and_solutions_pass_the_checker(name, seed, steps):
    search = searched(SOURCES[name], seed, steps)
    assert (getattr(search, "dtype", None) == np.int64) == name.startswith("wide")
    check_table(search)


@pytest.mark.parametrize("name", STEERED)
@settings(max_examples=8, deadline=None, derandomize=True)
@given(seed=SEEDS, steps=st.integers(500, 2000))
def test_the_bias_of_a_remainder_equals_recomputation_under_its_weights(name, seed, steps):
    search = searched(STEERED[name], seed, steps)
    steering, remainder, sided = search.steering, search.structure.remainder, search.state.sided
    side, graph = steering.side, remainder.lowered.graph
    exports = np.array(search.structure.exports(check_table(search)))
    inputs = np.where(
        remainder.sources < 0, steering.inputs(np.asarray(sided.inputs)), exports[remainder.sources]
    )
    inputs = inputs.clip(graph.floor[: graph.inputs], graph.ceiling[: graph.inputs])
    weights = np.asarray(sided.arena)[side.rows[: side.row_count] + Tabled.row_weight]

    def score(inputs):
        values = np.array(evaluate(graph, inputs.tolist())[1])
        return side.rates @ [weights @ values[graph.sign != 0], values[graph.objective]]

    assert sided.penalty + side.rates[1] * sided.cost == pytest.approx(score(inputs), rel=1e-5)
    for number, slot in enumerate(side.watched.slot[side.watched.slot >= 0]):
        own = steering._order[number]
        for k, value in enumerate(steering._taken[own]):
            change = score(np.where(np.arange(graph.inputs) == own, value, inputs)) - score(inputs)
            assert np.asarray(sided.bias)[k, slot] == pytest.approx(change, rel=1e-4, abs=1e-2)
    assert not search.kernel.dispatches_a_loop()
    assert f"[{len(sided.arena)}]{{0}} copy(" not in search.kernel.hlo().partition("\nENTRY")[0]


@pytest.mark.parametrize("source", [SOURCES["line"], SOURCES["colouring"], *STEERED.values()])
def test_a_restart_forgets_and_adopts(source):
    search, variables = searched(source, 1, 3000), read(source)[1].model.variables
    found = search.found()
    search.restart(dict(zip(variables, found.values(), strict=True)), 2)
    search.run(2, 0)
    assert not search.found().violation
    assert search.found().cost <= found.cost
    runs = [searched(source, seed, 600).found().values() for seed in (5, 5)]
    assert runs[0] == runs[1]


@pytest.mark.parametrize("name", ["line", "colouring", "covering"])
def test_tabu_search_uses_the_table_and_a_seed_decides_the_run(name):
    model, runs = read(SOURCES[name])[0], []
    for _ in range(2):
        runs.append([])
        progress = Progress(on_solution=lambda values, _: runs[-1].append(values))
        run(model, Options(search="tabu", iterations=501, workers=2), progress)
    assert runs[0][-1] == runs[1][-1]
    assert Checker(model).accepts(runs[0][-1])
    assert progress.moves == 501 * search_of(SOURCES[name])._moves


@pytest.mark.parametrize("source", [SOURCES["colouring"], STEERED["covering"]])
def test_explain_shows_the_table_and_what_it_leaves(source, tmp_path):
    (path := tmp_path / "model.mzn").write_text(whole(source))
    shown = str(vcbls.load(path).explain())
    assert "score table" in shown
    assert ("nothing" in shown.partition("left to the graph")[2][:20]) == (
        source not in STEERED.values()
    )
