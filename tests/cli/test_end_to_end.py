"""The command line with the real search."""

import ast
import os
import re
import subprocess

import numpy as np


def last_list(text):
    return ast.literal_eval(re.findall(r"\[[\d, ]+\]", text)[-1])


def test_the_demo_finds_a_magic_square(vcbls, examples):
    result = vcbls(examples / "magic-square.fzn")
    square = np.reshape(last_list(result.stdout), (4, 4))
    assert sorted(square.flat) == list(range(1, 17))
    assert {*square.sum(0), *square.sum(1), square.trace(), square[::-1].trace()} == {34}
    assert (result.returncode, result.stderr) == (0, "")


def test_distinct_solutions_from_standard_input(vcbls):
    model = "var 1..4: x :: output_var; constraint int_ne(x, 2); solve satisfy;"
    lines = vcbls("-n", 3, "-", stdin=model).stdout.splitlines()
    assert sorted(lines[0:6:2]) == ["x = 1;", "x = 3;", "x = 4;"]


def test_a_seed_and_an_iteration_limit_repeat_a_run(minizinc, vcbls, examples):
    arguments = [examples / "delivery.mzn", examples / "delivery.dzn", "--iterations", 500, "-r", 3]
    first, second = vcbls(*arguments), vcbls(*arguments)
    assert sorted(last_list(first.stdout)) == list(range(1, 21))
    assert first.stdout == second.stdout


def test_minizinc_solves_with_the_installed_solver(minizinc, vcbls, examples, tmp_path):
    vcbls("install", "--no-compile", "--dir", tmp_path)
    (tmp_path / "argparse.py").write_text("raise SystemExit('a file beside the model was run')")
    command = [minizinc, "--solver", "vcbls", "--search", "tabu", examples / "queens.mzn", "-Dn=8"]
    environment = os.environ | {"MZN_SOLVER_PATH": str(tmp_path)}
    text = subprocess.check_output(command, env=environment, cwd=tmp_path, text=True, timeout=120)
    rows = last_list(text)
    assert all(len({row + slope * i for i, row in enumerate(rows)}) == 8 for slope in (-1, 0, 1))
