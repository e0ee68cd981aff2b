"""Whole runs in which a structure takes part."""

import shutil
import threading
import time

import pytest

from tests.search import judging
from tests.structures.routes.plain import case
from tests.structures.tables.statements import read, text
from vcbls.check import Checker
from vcbls.search.protocol import Options, Progress
from vcbls.search.run import run
from vcbls.structures.tables.colouring import Colouring

pytestmark = [
    pytest.mark.skipif(not shutil.which("minizinc"), reason="MiniZinc is not installed"),
    pytest.mark.usefixtures("without_propagation"),
]


def solve(name, **options):
    model, solutions, log = case(name).model, [], []
    progress = Progress(on_solution=lambda *found: solutions.append(found), log=log.append)
    run(model, Options(**options), progress)
    assert solutions and all(Checker(model).accepts(values) for values, _ in solutions)
    return solutions, progress, log


@pytest.mark.parametrize("name", ["windows", "odd rules", "tour"])
def test_the_seed_decides_a_run_of_so_many_iterations(name):
    first, progress, log = solve(name, iterations=20_000, seed=4)
    assert first == solve(name, iterations=20_000, seed=4)[0]
    assert progress.iterations == 20_000
    assert any(line.endswith("routes") for line in log)


def test_equivalent_statements_reach_the_same_cost():
    names = ["windows", "windows by max", "windows, with waits", "both ways, spelt out"]
    assert len({solve(name, iterations=30_000)[0][-1][1] for name in names}) == 1


def test_a_warm_start_is_the_first_solution():
    values, cost = solve("windows", iterations=30_000)[0][-1]
    start = dict(zip(case("windows").model.variables, values, strict=True))
    assert solve("windows", iterations=1, start=start)[0][0][1] == cost


def test_workers_share_a_structure_and_stop_at_the_deadline():
    options, threads = Options(deadline=time.monotonic() + 600, workers=2), set()

    def log(line):
        if line.endswith("routes"):
            threads.add(threading.get_ident())
            if len(threads) == 2:
                object.__setattr__(options, "deadline", time.monotonic())

    run(case("windows").model, options, progress := Progress(log=log))
    assert (progress.status, len(threads)) == ("solution", 2)


def test_a_satisfaction_problem_gives_several_solutions():
    solutions = solve("any solution", solutions=3, iterations=50_000)[0]
    assert len({tuple(values) for values, _ in solutions}) == 3


@pytest.mark.parametrize("varied", [True, False])
def test_a_structure_that_repeats_a_solution_gains_nothing_and_gives_way(varied, monkeypatch):
    if not varied:
        monkeypatch.setattr(Colouring, "_shuffled", lambda _, colour, rng: colour)
    model = read(text("Colouring", "plain").replace("minimize max(c)", "satisfy"))[0]
    found, _, log = judging.solve(model, solutions=4, iterations=3000)
    assert len(found) == 4
    assert sum(line.endswith("colouring") and "*" in line for line in log) == 3 * varied


def test_without_implicit_constraints_there_is_no_structure():
    assert not any("routes" in line for line in solve("tour", iterations=3000, implicit=False)[2])


@pytest.mark.parametrize(
    "failing",
    [
        "vcbls.search.portfolio.structured.recognise",
        "vcbls.structures.routes.routing.Routing.first_values",
        "vcbls.search.structured.searchers.searcher_for",
    ],
)
def test_the_walks_go_on_without_a_structure_that_cannot_be_built(failing, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(failing, fail)
    _, progress, log = solve("tour", iterations=3000)
    assert progress.iterations == 3000
    assert any("doing without" in line for line in log)
