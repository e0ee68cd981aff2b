"""Flags, output, deadlines and signals, around a scripted search."""

import ast
import os
import re
import signal
import subprocess
import sys

import pytest

from vcbls.search.protocol import available_cores

END = "----------\n"
UNKNOWN = "=====UNKNOWN=====\n"
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, pipes and terminals")


@pytest.fixture
def model(write):
    return write(
        "var 1..9: x :: output_var;\n"
        'constraint int_le(x, 5) :: mzn_constraint_name("budget");\n'
        "solve minimize x;\n"
    )


@pytest.fixture
def wide_model(write):
    """One solution of it does not fit in a pipe."""
    xs = ",".join(["x"] * 40_000)
    array = f"array [1..40000] of var int: xs :: output_array([1..40000]) = [{xs}];"
    return write(f"var int: x;{array}solve satisfy;")


@pytest.mark.parametrize(
    ("search", "flags", "expected"),
    [
        ("improves", [], f"x = 1;\n{END}"),
        ("improves", ["-a"], f"x = 3;\n{END}x = 2;\n{END}x = 1;\n{END}"),
        ("improves", ["-i"], f"x = 3;\n{END}x = 2;\n{END}x = 1;\n{END}"),
        ("proves", [], f"x = 1;\n{END}==========\n"),
        ("refutes", [], "=====UNSATISFIABLE=====\n"),
    ],
)
def test_solutions_and_closing_lines(vcbls, model, search, flags, expected):
    result = vcbls(*flags, model, search=search)
    assert (result.returncode, result.stdout, result.stderr) == (0, expected, "")


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", {"solutions": 1, "seed": 0, "deadline": None, "search": "portfolio", "one_way": True}),
        ("-a -r -5 -t 0", {"solutions": None, "seed": 2**64 - 5, "deadline": None}),
        (f"-a -n 3 -f -p 2 -r {2**64 - 1}", {"solutions": 3, "workers": 2, "seed": 2**64 - 1}),
        (
            "--search tabu --plan dense --device cpu --iterations 7 --no-one-way",
            {"search": "tabu", "plan": "dense", "device": "cpu", "iterations": 7, "one_way": False},
        ),
        ("-p 0", {"workers": available_cores()}),
        ("-n 0 --no-implicit", {"solutions": None, "implicit": False, "one_way": True}),
    ],
)
def test_flags_reach_the_search(vcbls, model, flags, expected):
    log = vcbls("-v", *flags.split(), model, search="echoes").stderr
    assert expected.items() <= ast.literal_eval(re.search(r"\{.*\}", log)[0]).items()


def test_statistics_come_before_the_closing_line(vcbls, model):
    lines = vcbls("-s", model, search="proves").stdout.splitlines()
    assert lines[-2:] == ["%%%mzn-stat-end", "=========="]
    statistics = dict(line.removeprefix("%%%mzn-stat: ").split("=") for line in lines[2:-2])
    assert {"iterations", "moves", "jitTime", "solveTime", "restarts"} <= statistics.keys()
    assert (statistics["objective"], statistics["nSolutions"]) == ("1", "3")
    assert float(statistics["initTime"]) > 0


def test_the_limit_ends_a_native_call(vcbls, model):
    result = vcbls("-t", 300, model, search="stuck")
    assert (result.returncode, result.stdout) == (0, UNKNOWN)
    assert "reached the time limit" in result.stderr


def test_the_limit_holds_while_input_never_comes(vcbls):
    process = vcbls.start("-t", 300, "-")
    assert process.wait(timeout=120) == 0
    assert process.stdout.read() == UNKNOWN
    assert "while reading" in process.stderr.read()


@posix
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize(
    ("search", "expected"),
    [
        ("stuck", UNKNOWN),
        ("improves_then_stuck", f"x = 1;\n{END}"),
        ("claims_too_early", f"x = 3;\n{END}"),
    ],
)
def test_a_signal_brings_out_the_best_solution(vcbls, model, number, search, expected):
    process = vcbls.start(model, search=search)
    assert process.stderr.readline() == "ready\n"
    process.send_signal(number)
    result = vcbls.finish(process)
    assert (result.returncode, result.stdout) == (0, expected)


@posix
def test_a_signal_never_cuts_a_solution(vcbls, wide_model):
    process = vcbls.start("-a", wide_model, search="floods")
    head = process.stdout.read(100)
    process.terminate()
    with pytest.raises(subprocess.TimeoutExpired):
        process.wait(timeout=0.4)  # it is half-way through a solution, and the pipe is full
    *solutions, rest = (head + process.stdout.read()).split(END)
    assert (process.wait(), rest) == (0, "")
    assert solutions == [
        f"xs = array1d(1..40000, {[value] * 40_000});\n" for value in range(len(solutions))
    ]


@posix
def test_a_closed_pipe_ends_the_run_quietly(vcbls, wide_model):
    process = vcbls.start("-a", "-s", wide_model, search="floods")
    process.stdout.read(100)
    process.stdout.close()
    assert (process.wait(timeout=120), process.stderr.read()) == (0, "")


@pytest.mark.skipif(os.name != "posix", reason="needs poll")
@pytest.mark.parametrize("search", ["stuck", "improves_then_stuck"])
def test_a_reader_that_leaves_is_noticed_with_nothing_to_write(vcbls, model, search):
    process = vcbls.start(model, search=search)
    assert process.stderr.readline() == "ready\n"
    process.stdout.close()
    assert (process.wait(timeout=120), process.stderr.read()) == (0, "")


def test_unwritable_output_is_an_error(vcbls, model):
    with model.open() as read_only:
        result = vcbls(model, search="improves", stdout=read_only)
    assert result.returncode == 1
    assert result.stderr.startswith("vcbls: cannot write the output")


def test_no_solution_is_explained(vcbls, model):
    result = vcbls("--iterations", 50, model, search="fails_to_solve")
    assert (result.returncode, result.stdout) == (0, UNKNOWN)
    assert "reached the iteration limit" in result.stderr
    assert '7  "budget": int_le(x), FlatZinc line 2' in result.stderr
    assert "1  the domain of x" in result.stderr


def test_a_refusal_is_one_line(vcbls, model):
    result = vcbls("-s", model, search="refuses")
    assert (result.returncode, result.stdout, result.stderr) == (1, "", "vcbls: no GPU was found\n")


def test_a_crash_is_one_line_and_keeps_the_best_solution(vcbls, model):
    result = vcbls(model, search="crashes")
    assert (result.returncode, result.stdout) == (1, f"x = 2;\n{END}")
    assert result.stderr == "vcbls: internal error: IndexError: first line (-v shows where)\n"
    assert "Traceback" in vcbls("-v", model, search="crashes").stderr


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ([], 2, "FILE"),
        (["-t", "soon", "m.fzn"], 2, "invalid integer value: 'soon'"),
        (["-p", "-1", "m.fzn"], 2, "-1 is not between 0 and"),
        (["--fast", "m.fzn"], 2, "--fast"),
        (["missing.fzn"], 1, "missing.fzn: cannot read"),
        (["a.fzn", "b.fzn"], 1, "one FlatZinc file"),
        (["data.dzn"], 1, "needs a .mzn model"),
        (["a.mzn", "b.fzn"], 1, "b.fzn: only .dzn and .json"),
    ],
)
def test_misuse_is_one_line(vcbls, arguments, status, cause):
    result = vcbls(*arguments, search="improves")
    assert (result.returncode, result.stdout) == (status, "")
    assert cause in result.stderr and result.stderr.count("\n") == 1


@posix
def test_a_terminal_gets_a_status_line(vcbls, model):
    screen, terminal = os.openpty()
    result = vcbls(model, search="searches", stderr=terminal)
    os.write(terminal, b"|")
    shown = os.read(screen, 1 << 16).decode()
    os.close(screen)
    os.close(terminal)
    assert result.stdout == f"x = 1;\n{END}"
    assert "searching | violation 4 | 2,000 moves/s" in shown
    assert "\n" not in shown and re.search(r"\r +\r\|?$", shown)


def test_version(vcbls):
    assert re.fullmatch(r"vcbls \d+\.\d+\.\d+\n", vcbls("--version").stdout)


def test_help_needs_no_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "vcbls", "--help"]
    assert "numpy" not in subprocess.run(command, capture_output=True, text=True, check=True).stderr


def test_reading_a_model_imports_neither_jax_nor_lark(model):
    script = (
        "import sys, vcbls.cli.solve, vcbls.flatzinc; vcbls.flatzinc.read(sys.argv[1]);"
        "print({'jax', 'lark'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script, model], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("flags", "times"), [([], 1), (["-t", "60000"], 0), (["--iterations", "9"], 0)]
)
def test_a_long_run_without_a_limit_says_so_once(vcbls, model, flags, times):
    assert vcbls(*flags, model, search="goes_on").stderr.count("`-t MS` sets a limit") == times
