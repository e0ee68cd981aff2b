"""The incremental evaluator against recomputation, and as a second oracle for the engine."""

import csv
import itertools
import os
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.engine.cases import lowered_cases, moved, random_cases, random_moves
from vcbls.engine.scoring import Scorer
from vcbls.graph.evaluate import evaluate

Incremental = pytest.importorskip("vcbls.compare.incremental").Incremental


def test_probes_and_commits_equal_recomputation():
    cases = random_cases(80, True), random_cases(20, False), lowered_cases(40)
    for rng, graph, state in itertools.chain(*cases):
        rival = Incremental(graph, state)
        for _ in range(5):
            moves, before = random_moves(rng, graph, 12), np.array(evaluate(graph, state)[1])
            scores = zip(*rival.score(*moves), strict=True)
            for move, score in zip(zip(*moves, strict=True), scores, strict=True):
                changes = evaluate(graph, moved(state, *move))[1] - before
                assert score == (graph.sign @ changes, changes[graph.objective])
            rival.score(moves.inputs[:2], moves.values[:2], commit=True)
            for k in range(2):
                state = moved(state, moves.inputs[k], moves.values[k])
            assert rival.values.tolist() == evaluate(graph, state)[1]


def test_the_engine_agrees_along_long_walks():
    for rng, graph, state in random_cases(10, True):
        rival, scorer = Incremental(graph, state), Scorer(graph, state)
        for _ in range(40):
            moves = random_moves(rng, graph, 40)
            scores = scorer.score(moves)
            assert np.array_equal(rival.score(*moves), (scores.violation, scores.objective))
            scorer.commit(moves, 0)
            rival.score(moves.inputs[:1], moves.values[:1], commit=True)


def test_the_benchmark_times_every_scorer(tmp_path, monkeypatch, capsys):
    model, table = tmp_path / "model.fzn", tmp_path / "figures.csv"
    model.write_text("""
        var 1..9: x; var 1..9: y; var 1..9: z; var 1..99: p;
        constraint vcbls_all_different([x,y,z]);
        constraint int_times(x,y,p);
        constraint int_lin_le([-1,-3,2],[p,z,y],-40);
        solve minimize p;""")
    monkeypatch.delattr(os, "sched_setaffinity", raising=False)
    options = ["--seconds", "0.001", "--device", "cpu", "--csv", str(table)]
    monkeypatch.setattr(sys, "argv", ["throughput", str(model), *options])
    script = Path(__file__).parents[2] / "benchmarks/throughput.py"
    runpy.run_path(str(script), run_name="__main__")
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert {row["family"] for row in rows} == {"recount", "swap"}
    assert all(row[name] for row in rows for name in ("dense", "sparse", "incremental", "wide"))
    assert {row["plan"] for row in rows} == {"table"}
    shown = capsys.readouterr().out
    assert "swaps and circuit moves" in shown
