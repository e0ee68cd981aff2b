import _thread
import json
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import vcbls
from vcbls.api import solving


def test_queens_are_solved_by_name(example):
    result = vcbls.solve(example("queens.mzn", n=12), time_limit=60, seed=1)
    q = result["q"]
    assert (result.status, result.objective) == ("solution", None)
    assert all(len(set(q + slope * np.arange(12))) == 12 for slope in (-1, 0, 1))
    assert result.trace[-1].violation == 0 and "moves" in result.statistics


def test_a_callback_sees_each_improvement_in_the_callers_thread(mixed):
    seen = []

    def note(solution):
        assert threading.current_thread() is threading.main_thread()
        seen.append(solution)
        return solution.objective == 28

    result = vcbls.solve(mixed, time_limit=60, on_solution=note)
    objectives = [solution.objective for solution in seen]
    assert objectives == sorted(set(objectives)) and seen[-1] == result.solution
    assert result["x"].tolist() == [[1, 3], [3, 7]] and result["total"] == 28
    assert result["big"] is False and result["s"] in ({1}, {2})
    assert "x" in result.solution and "y" not in result.solution


def test_a_start_that_is_a_solution_is_the_first(example):
    q = [2, 4, 6, 8, 3, 1, 7, 5]
    result = vcbls.solve(example("queens.mzn", n=8), time_limit=60, start={"q": q})
    assert result["q"].tolist() == q


def test_an_interrupt_returns_the_best_so_far(example, request):
    # A process started in the background inherits an ignored SIGINT.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    model = example("delivery.mzn", "delivery.dzn")
    timers = [threading.Timer(0.05, _thread.interrupt_main)]
    result = vcbls.solve(
        model, time_limit=60, on_solution=lambda _: timers and timers.pop().start()
    )
    assert result.interrupted and result.status == "solution"
    assert result.objective == result["total"]


def test_the_time_limit_leaves_out_compiling_and_ends_a_stuck_search(mixed, monkeypatch):
    release, late = threading.Event(), []

    def run(model, options, progress):
        progress.stage, deadline = "compiling", options.deadline
        time.sleep(1.5)
        late.append(options.deadline - deadline)
        progress.stage = "building"
        release.wait(60)

    monkeypatch.setattr(solving, "run", run)
    result = vcbls.solve(mixed, time_limit=0.5)
    release.set()
    assert late[0] > 0.5 and result.status == "unknown"
    with pytest.raises(vcbls.VcblsError, match="no solution"):
        result["x"]


def test_a_model_with_no_solution_says_so(written):
    model = written("var 1..2: x; constraint int_le(3, x); solve satisfy;")
    assert vcbls.solve(model).status == "unsatisfiable"
    with pytest.raises(vcbls.VcblsError, match="no solution"):
        model.compile()


@pytest.mark.parametrize(
    "options",
    [{"time_limit": -1}, {"time_limit": "1"}, {"seed": 0.5}, {"workers": -1}, {"search": "wide"}],
)
def test_a_bad_option_is_named(mixed, options):
    with pytest.raises(vcbls.VcblsError, match=next(iter(options))):
        vcbls.solve(mixed, **options)


def test_data_comes_from_files_and_names_do_not_follow_the_output_item(example, tmp_path):
    example("queens.mzn", n=4)
    model, dzn, data = tmp_path / "m.mzn", tmp_path / "n.dzn", tmp_path / "k.json"
    model.write_text("""int: n; int: k; array [k..n] of var 1..3: x; var int: t = sum(x);
        solve minimize t; output ["done"];""")
    dzn.write_text("n = 4;")
    data.write_text(json.dumps({"k": 2}))
    for loaded in (
        vcbls.load(model, dzn, data),
        vcbls.load(model, data=[dzn, data]),
        vcbls.load(model, dzn, data=str(data)),
        vcbls.load(model, dzn, data={"k": 2}),
    ):
        assert loaded.names == ("x", "t") and loaded.index_sets("x") == (range(2, 5),)
    with pytest.raises(vcbls.VcblsError, match=r"needs a \.mzn"):
        example("magic-square.fzn", n=4)


def test_importing_and_loading_need_no_jax():
    code = """if True:
        import sys, vcbls
        assert "numpy" not in sys.modules
        vcbls.load, vcbls.solve, vcbls.VcblsError
        assert "jax" not in sys.modules
        from vcbls import *
        import jax
        assert not jax.config.jax_enable_x64 and not hasattr(vcbls, "run")"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
