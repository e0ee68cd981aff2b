"""Each statement is recognised, and its table equals a full recomputation after any steps."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vcbls.check import Checker
from vcbls.flatzinc import parse
from vcbls.kernels.tables.assignment import scores
from vcbls.minizinc import flatten
from vcbls.presolve import simplify
from vcbls.search.structured.tables.searchers import searcher_for
from vcbls.structures.tables import limits
from vcbls.structures.tables.recognition import recognise

DATA = """include "globals.mzn"; set of int: N = 1..14;
array [N, N] of int: d = array2d(N, N, [(7 * i * i + 3 * j + i * j) mod 11 | i, j in N]);"""
X = "array [N] of var N: x;"
PLACES = X + "constraint all_different(x);"
FLOWS = "sum (i, j in N) ((d[j, i] - 3) * d[x[i], x[j]])"
EDGES = X + "constraint forall (i, j in N where i < j /\\ d[i, j] < 6) (x[i] != x[j]);"
ROWS = "array [N] of var 0..1: x; constraint forall (i in N) (sum (j in N where d[i, j] < 4) (x[j])"
STATEMENTS = {
    "asymmetric": PLACES + f"constraint x[1] != 3; solve minimize {FLOWS};",
    "inverse": X + "array [N] of var N: y; constraint inverse(y, x);"
    f"solve maximize {FLOWS} + sum (i in N) (d[i, y[i]]);",
    "line": PLACES + "solve minimize sum (i, j in N where i < j) (d[i, j] * abs(x[i] - x[j]));",
    "largest": EDGES + "solve minimize max(x);",
    "count": EDGES + "solve minimize sum (c in N) (exists (i in N) (x[i] = c));",
    "nvalue": EDGES + "solve minimize nvalue(x);",
    "sums": ROWS + " + x[i] >= 1); solve minimize sum (i in N) ((3 + i) * x[i]);",
    "independent": "array [N] of var 0..1: x; solve maximize sum(x);"
    "constraint forall (i, j in N where i < j /\\ d[i, j] < 4) (x[i] + x[j] <= 1);",
}


@functools.cache
def read(text):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model.mzn")).write_text(DATA + text)
        model = parse(flatten(path).flatzinc)
    return model, simplify(model)


@pytest.mark.parametrize("name", STATEMENTS)
@settings(max_examples=8, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**31 - 1), steps=st.integers(30, 300))
def test_tables_equal_recomputation_and_solutions_pass_the_checker(name, seed, steps):
    model, simplified = read(STATEMENTS[name])
    structure = recognise(simplified.model, [])
    search = searcher_for(structure)
    search.restart({}, seed)
    search.run(steps, 0)
    state, size, found = search.state, structure.decisions, search.found()
    values = simplified.restore(found.values())
    assert not found.violation
    assert Checker(model).accepts(values)
    assert values[model.objective.index] == found.cost * (1 if model.sense == "minimize" else -1)
    if structure.kind == "Assignment":
        place, table = np.asarray(state.place)[:size], np.asarray(scores(search.problem, state))

        def cost(place):
            return structure.cost(place) + 2 * structure.reach * structure.misplaced(place)

        for i, j in zip(*np.triu_indices(size, 1), strict=True):
            other = place.copy()
            other[[i, j]] = place[[j, i]]
            assert table[i, j] == cost(other) - cost(place)
    elif structure.kind == "Colouring":
        colour, near = np.asarray(state.colour)[:size], np.asarray(state.near)[:, :size]
        assert (near == (np.arange(len(near))[:, None] == colour) * 1 @ structure.adjacent).all()
        assert (np.asarray(state.own)[:size] == near[colour, range(size)]).all()
    else:
        matrix = np.zeros((structure.rows, size), int)
        matrix[structure.row_of, structure.members] = 1
        chosen, weight = np.asarray(state.cover.chosen)[:size], np.asarray(state.weight)
        alone = (matrix @ chosen)[:, None] == chosen
        score = weight[: structure.rows] @ (matrix * alone)
        assert (np.asarray(state.cover.score)[:size] == score).all()


@pytest.mark.parametrize("name", ["line", "largest", "sums"])
def test_a_table_above_the_cap_is_left_to_the_walks(name, monkeypatch):
    monkeypatch.setattr(limits, "MOST_ENTRIES", 10)
    assert recognise(read(STATEMENTS[name])[1].model, []) is None
