"""The structures' searches as a GPU runs them, on the CPU."""

import shutil
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest

import vcbls
from tests.on_device import waits_for_the_host
from tests.quick import unoptimised  # noqa: F401
from tests.structures.rosters import statements as rosters
from tests.structures.tables import statements as tables
from vcbls.search.structured.searchers import searcher_for
from vcbls.search.wide import search as wide
from vcbls.search.wide.crowd import Crowd
from vcbls.search.wide.structured import covering
from vcbls.xla.lockstep import rounds
from vcbls.xla.lockstep.host import Lockstep
from vcbls.xla.settings import own_settings

pytestmark = pytest.mark.skipif(not shutil.which("minizinc"), reason="MiniZinc is not installed")
EXAMPLES, RNG = Path(__file__).parents[3] / "examples", np.random.default_rng(0)


@pytest.fixture(scope="module")
def models():
    flow, distance = RNG.integers(9, size=(2, 12, 12))
    x, y = RNG.integers(99, size=(2, 13))
    machine = RNG.permuted(np.tile([1, 2, 3, 4], (4, 1)), axis=1)
    assignment = """include "all_different.mzn"; array [1..12, 1..12] of int: f;
        array [1..12, 1..12] of int: d; array [1..12] of var 1..12: p; constraint all_different(p);
        solve minimize sum (i, j in 1..12 where i != j) (f[i, j] * d[p[i], p[j]]);"""
    vans = {"customers": 12, "vans": 3, "capacity": 5, "demand": [1] * 12, "x": x, "y": y}
    shop = {"jobs": 4, "machines": 4, "machine": machine, "length": RNG.integers(1, 9, (4, 4))}
    return {
        "Assignment": vcbls.loads(assignment, data={"f": flow, "d": distance}),
        "Routes": vcbls.load(EXAMPLES / "vans.mzn", data=vans),
        "Schedule": vcbls.load(EXAMPLES / "workshop.mzn", data=shop),
        "Covering": vcbls.loads(
            tables.whole(tables.text("Covering", next(iter(tables.COVERINGS))))
        ),
        "Roster": vcbls.loads(rosters.DATA + next(iter(rosters.SAME.values()))),
    }


def searcher_of(models, kind):
    structure = covering(models[kind]._source.simplified)
    assert structure.kind == kind
    return searcher_for(structure)


def test_a_structure_is_searched_without_the_simple_walker(models, monkeypatch):
    """As on a GPU: by a program of JAX's own, and not by a kernel."""
    monkeypatch.setenv("VCBLS_FORCE_WALKERS", "3")
    monkeypatch.setattr(wide, "_walk", pytest.fail)
    monkeypatch.setattr(jax, "default_backend", lambda: "other")
    result = vcbls.solve(models["Assignment"], device="gpu", iterations=100)
    assert result.statistics["moves"] == 3 * 66 * 100
    assert result.objective < result.trace[0].objective
    monkeypatch.setenv("VCBLS_FORCE_WALKERS", "none")
    with pytest.raises(vcbls.VcblsError, match="must be a number"):
        vcbls.solve(models["Assignment"], device="gpu")


def test_each_walker_of_a_crowd_goes_just_where_it_would_alone(models):
    searcher = searcher_of(models, "Schedule")

    def walk(number, walker):
        walker.restart({}, number)
        walker.run(20 + 10 * number, 0.5)
        return int(walker.state.clock), walker.found().values()

    alone = [walk(number, searcher.fork()) for number in range(3)]
    assert Crowd(searcher, 3).each(walk) == alone


@pytest.mark.parametrize("kind", ["Assignment", "Covering", "Roster", "Routes", "Schedule"])
def test_a_crowds_call_lowers_for_cuda_with_no_wait_for_the_host(models, kind):
    signature = searcher_of(models, kind).kernels[0].signature
    own = tuple(type(each).__name__ == "State" for each in signature.shapes())
    static, shapes = Lockstep(signature).traceable(own, 128)
    with own_settings(signature.x64):
        assert any(own) and not waits_for_the_host(partial(rounds.advance, **static), *shapes)
