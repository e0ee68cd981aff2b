"""The GPU's search, run on the CPU."""

from itertools import permutations
from random import Random

import jax
import numpy as np
import pytest

from tests.graph.random_graphs import random_graph
from tests.on_device import waits_for_the_host
from tests.quick import unoptimised  # noqa: F401
from vcbls.check import Checker
from vcbls.classify import Policy
from vcbls.engine.levels import lay_out
from vcbls.errors import VcblsError
from vcbls.flatzinc import parse
from vcbls.graph.graph import Op
from vcbls.kernels.wide import levels
from vcbls.presolve import simplify
from vcbls.search import run as run_module
from vcbls.search.device import wants_gpu
from vcbls.search.formulation import Formulation
from vcbls.search.protocol import Options, Progress
from vcbls.search.relaxation import Relaxation
from vcbls.search.wide import search as wide

DISTANCE = np.random.default_rng(0).integers(1, 50, (7, 7))
TOUR = "\n".join(
    [
        *(f"var 1..7: s{k} :: output_var; var 0..50: d{k};" for k in range(7)),
        "var 0..999: total;",
        "constraint vcbls_circuit([s0, s1, s2, s3, s4, s5, s6], 1);",
        *(f"constraint array_int_element(s{k}, {DISTANCE[k].tolist()}, d{k});" for k in range(7)),
        "constraint int_lin_eq([1,1,1,1,1,1,1,-1], [d0, d1, d2, d3, d4, d5, d6, total], 0);",
        "solve minimize total;",
    ]
)


@pytest.fixture
def solve(monkeypatch):
    monkeypatch.setattr(run_module, "wants_gpu", lambda device: True)
    monkeypatch.setattr(wide, "shape_for", lambda cells, platform: wide.Shape(4, 32))

    def solve(text, **options):
        model, found = parse(text), []
        progress = Progress(
            lambda values, objective: found.append((values, objective)), pytest.fail
        )
        run_module.run(model, Options(device="gpu", **options), progress)
        assert all(Checker(model).accepts(values) for values, _ in found)
        return found, progress

    return solve


def test_it_finds_the_shortest_tour_and_a_seed_decides_the_run(solve):
    tours = ((0, *rest) for rest in permutations(range(1, 7)))
    shortest = min(DISTANCE[tour, np.roll(tour, -1)].sum() for tour in tours)
    found, progress = solve(TOUR, iterations=500)
    assert found[-1][1] == shortest and progress.iterations == 500
    assert 0 < progress.moves < 500 * 4 * 32
    assert solve(TOUR, iterations=500)[0] == found


def test_it_meets_an_equation_over_huge_domains_and_gives_distinct_solutions(solve):
    text = """var 0..4000000000000: x :: output_var; var 0..4000000000000: y :: output_var;
        var {0, 500, 501, 60000}: z :: output_var;
        constraint int_lin_eq([2, 3, 5], [x, y, z], 5000000000001); solve satisfy;"""
    found, _ = solve(text, iterations=5000, solutions=5)
    assert len({tuple(values) for values, _ in found}) == 5


def test_with_no_solution_it_reports_the_violation(solve, monkeypatch):
    monkeypatch.setattr(wide.tabled, "problem_of", lambda *_: None)
    pairs = ("a, b", "b, c", "c, d", "d, a", "a, c", "b, d")
    text = "".join(f"var 1..3: {x};" for x in "abcd")
    text += "".join(f"constraint int_ne({pair});" for pair in pairs) + "solve satisfy;"
    found, progress = solve(text, iterations=100)
    assert not found and progress.violation == 1 and len(progress.most_violated()) == 1


@levels.exact
def test_the_search_and_every_operator_lower_for_cuda_with_no_wait_for_the_host():
    simplified = simplify(parse(TOUR))
    relaxation = Relaxation(simplified, Policy())
    form = Formulation(simplified, relaxation.classification)
    laid = lay_out(form.graph)
    near = wide.neighbours(form.lowered, relaxation.usual.classification)
    shape = wide.shape_for(len(laid.initial), "gpu")
    walkers = wide.begin(laid, np.ones((shape.walkers, form.graph.inputs)), 999, 0)
    programs = [lambda: wide.walk(laid, near, walkers, 32, shape, True).saved]
    for narrow in (True, False):
        graph = random_graph(Random(0), narrow)
        inputs, var = graph.floor[: graph.inputs], np.zeros((64, 1), int)
        programs.append(lambda g=graph, x=inputs, v=var: levels.score(lay_out(g), x, v, x[v]))
        assert Op.POWER in graph.op
    assert not any(map(waits_for_the_host, programs))


def test_a_gpu_is_used_only_if_asked_for_and_present(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert [wants_gpu(device) for device in ("auto", "cpu", "gpu")] == [False, False, True]
    with pytest.raises(VcblsError, match="only on the CPU"):
        run_module.run(parse(TOUR), Options(device="gpu", search="tabu"), Progress())
    monkeypatch.setattr(jax, "default_backend", lambda: "cpu")
    with pytest.raises(VcblsError, match="finds none"):
        run_module.run(parse(TOUR), Options(device="gpu"), Progress())
