"""The results file, the tables and the plots, on made-up runs."""

import csv
import json
import re
from dataclasses import replace

import pytest

from vcbls.compare.answers import objective_of, refute_claims
from vcbls.compare.results import FORMAT, VERSION, ResultsFile, Run
from vcbls.compare.tables import markdown, primal_gap, write_csv
from vcbls.errors import VcblsError


def run(solver, *objectives, instance="one", seed=1, sense="minimize", status=None):
    trace = [(0.1 * k, value) for k, value in enumerate(objectives, 1)]
    status = status or ("solution" if trace else "unknown")
    fields = instance, instance, solver, [solver], seed, 1000, sense, status, bool(trace)
    return Run(*fields, trace=trace)


def cells(table):
    return [[cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in table]


def test_the_file_resumes_after_a_write_cut_at_any_byte(tmp_path):
    path = tmp_path / "results.jsonl"
    runs = [run("a", 2**60 + 1), run("b", 3, 2)]
    results = ResultsFile(path)
    results.add(runs[0])
    start = path.stat().st_size
    results.add(runs[1])
    whole = path.read_bytes()
    for size in range(start, len(whole)):
        path.write_bytes(whole[:size])
        results = ResultsFile(path)
        assert list(results.runs.values()) == runs[:1]
        results.add(runs[1])
        assert list(ResultsFile(path).runs.values()) == runs


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("my notes", "not a results file"),
        (json.dumps({"format": FORMAT, "version": 99}) + "\n", "version 99"),
        (json.dumps({"format": FORMAT, "version": VERSION}) + "\n{}\n", ":2: damaged"),
    ],
)
def test_other_files_are_refused_and_left_alone(tmp_path, text, cause):
    path = tmp_path / "results.jsonl"
    path.write_text(text)
    with pytest.raises(VcblsError, match=cause):
        ResultsFile(path)
    assert path.read_text() == text


def test_objectives_stay_exact():
    assert objective_of(f"x = 1;\n_objective = {-(2**60) - 1};\n") == -(2**60) - 1
    assert objective_of("_objective = 2.5;\n") == 2.5


@pytest.mark.parametrize(
    ("cost", "best", "gap"), [(0, 0, 0), (10, 8, 0.2), (-8, -10, 0.2), (5, -5, 1), (None, 3, 1)]
)
def test_primal_gap(cost, best, gap):
    assert primal_gap(cost, best) == pytest.approx(gap)


@pytest.mark.parametrize(("sense", "refuted"), [("minimize", True), ("maximize", False)])
def test_only_a_checked_better_solution_refutes_an_optimum(sense, refuted):
    claim, rival = run("a", 5, sense=sense, status="optimal"), run("b", 4, sense=sense)
    assert (refute_claims([claim, rival])[0].status == "wrong") == refuted
    assert refute_claims([claim, replace(rival, checked=False)])[0] == claim
    assert refute_claims([claim, replace(rival, digest="other")])[0] == claim


def test_tables_show_the_median_and_count_faults():
    runs = [run("a", value, seed=seed) for seed, value in enumerate((10, 20, 40))]
    runs += [run("b", 10), run("b", 1, seed=2, status="wrong"), run("b", seed=3, status="crash")]
    instances, totals = (cells(part.splitlines()) for part in markdown(runs).split("\n\n"))
    assert instances[2] == ["one", "minimize", "20", "10; wrong answer in 1/3; crash in 1/3"]
    assert totals[2:] == [
        ["a", "3", "3", "1", "0.417", "0", "0", "0", "0"],
        ["b", "3", "1", "1", "0.667", "1", "1", "0", "0"],
    ]


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@x", " =x", "\tx"])
def test_names_stay_text_in_csv(tmp_path, name):
    write_csv([replace(run(name, -5, instance=name), detail=name)], tmp_path / "runs.csv")
    with open(tmp_path / "runs.csv", newline="") as file:
        (row,) = csv.DictReader(file)
    assert row["instance"] == row["solver"] == row["detail"] == "'" + name
    assert row["objective"] == "-5"


def test_names_stay_text_in_markdown():
    lines = markdown([run("a|b", 1, instance="<b>\nx")]).splitlines()
    assert cells(lines[:3])[::2] == [["Instance", "Goal", r"a\|b"], [r"\<b> x", "minimize", "1"]]


def test_plots_draw_each_valid_run(tmp_path):
    plots = pytest.importorskip("vcbls.compare.plots", reason="needs matplotlib")
    name = r"../$\broken$"
    runs = [run("_a", 900, 5, instance=name), run("b", 1, instance=name, status="wrong")]
    figure = plots.plot_objectives(runs, ["_a", "b"])
    assert [list(line.get_ydata()) for line in figure.axes[0].lines] == [[900, 5, 5]]
    assert [text.get_text() for text in figure.legends[0].texts] == ["_a: 5", "b: wrong answer"]
    gaps = plots.plot_gaps(runs, ["_a", "b"]).axes[0].lines
    assert [tuple(line.get_ydata()[[0, -1]]) for line in gaps] == [(1, 0), (1, 1)]
    plots.write_plots(runs, tmp_path / "plots")
    assert sorted(p.name for p in tmp_path.rglob("*.png")) == ["001--broken-.png", "gap.png"]
