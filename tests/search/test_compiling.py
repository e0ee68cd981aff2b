"""Runs that are too short for their kernel: they say so, and the next run has it."""

import subprocess
import sys
import time

import pytest

from tests.search.judging import solve
from tests.xla.programs import scaling
from vcbls.flatzinc import parse
from vcbls.search import run as run_module
from vcbls.search.compiling import obtain
from vcbls.search.incumbent import Incumbent
from vcbls.search.protocol import Options, Progress
from vcbls.xla import compiler

TEXT = """
var 1..9: x :: output_var; var 1..9: y :: output_var; var 1..9: z :: output_var; var 0..99: cost;
constraint int_ne(x, y); constraint int_ne(y, z); constraint int_ne(x, z);
constraint int_lin_eq([1, 1, 1, -1], [x, y, z, cost], 0);
solve minimize cost;
"""
NO_STEP = "vcbls: the time ran out before the first step of the search, while "


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("VCBLS_CACHE", str(tmp_path))
    monkeypatch.delenv("VCBLS_NO_BACKGROUND", raising=False)


def with_seconds(seconds):
    return Incumbent(parse(TEXT), Options(deadline=time.monotonic() + seconds), Progress())


@pytest.mark.parametrize("first_run", [0, 110], ids=["ends first", "waits"])
def test_a_short_run_has_its_kernel_compiled_by_another_process(
    first_run, empty_cache, monkeypatch
):
    monkeypatch.setattr(compiler, "compile_function", None)
    obtain(scaling(), with_seconds(first_run))
    while scaling().compiling_in_background():
        time.sleep(0.05)
    assert scaling().cached()


def test_where_no_other_process_does_it_the_run_compiles(empty_cache, monkeypatch):
    monkeypatch.setattr(sys, "executable", "/bin/false")
    obtain(scaling(), with_seconds(110))
    assert scaling().cached()


def test_the_command_says_that_it_made_no_step_and_what_to_do(empty_cache):
    script = """
import time
from vcbls.cli import main
from vcbls.search import run

def compiles_for_ever(simplified, policy, incumbent):
    incumbent.progress.stage = "compiling"
    time.sleep(600)

run._search_named = lambda _: compiles_for_ever
main(["-t", "3000", "-"])
"""
    ran = subprocess.run([sys.executable, "-c", script], input=TEXT, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr.count(NO_STEP + "compiling")) == (0, 1)
    assert "vcbls install" in ran.stderr


@pytest.mark.parametrize(("steps", "warnings"), [(0, 1), (1, 0)])
def test_only_a_run_without_a_step_warns_and_only_once(steps, warnings, caplog, monkeypatch):
    def search(simplified, policy, incumbent):
        incumbent.count(steps)
        time.sleep(max(incumbent.time_left(), 0) + 0.05)

    monkeypatch.setattr(run_module, "_search_named", lambda _: search)
    solve(parse(TEXT), deadline=time.monotonic() + 1)
    assert caplog.text.count(NO_STEP) == warnings


def test_a_run_that_needs_no_step_does_not_warn(caplog):
    found, _, _ = solve(parse("var 1..1: x :: output_var; solve satisfy;"), deadline=1e18)
    assert found and not caplog.text
