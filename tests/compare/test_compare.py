"""`vcbls compare` through MiniZinc, with Gecode and with stand-in solvers that misbehave."""

import csv
import json
import shutil
import sys

import pytest

from vcbls.cli import compare
from vcbls.compare import runner
from vcbls.errors import VcblsError

pytestmark = pytest.mark.skipif(
    not (shutil.which("minizinc") and shutil.which("fzn-gecode")),
    reason="needs MiniZinc and Gecode",
)

MODEL = """
int: n;
var 1..n: x; var 1..n: y; var 0..99: total;
constraint x != y /\\ total = x + y;
constraint symmetry_breaking_constraint(x < y);
solve maximize total;
"""


def answer(x, y, total):
    return f"print('x = {x};\\ny = {y};\\ntotal = {total};\\n----------', flush=True)\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(compare, "find_spec", lambda _: None)  # plots have tests of their own
    (tmp_path / "pair.mzn").write_text(MODEL)
    (tmp_path / "five.dzn").write_text("n = 5;")
    return tmp_path


@pytest.fixture
def stand_in(folder):
    def write(name, script):
        (folder / f"{name}.py").write_text(script)
        config = {
            "id": f"test.{name}",
            "name": name,
            "version": "1",
            "stdFlags": ["-i", "-r", "-t"],
        }
        config["executable"] = [sys.executable, "-S", str(folder / f"{name}.py")]
        (folder / f"{name}.msc").write_text(json.dumps(config))
        return f"--solver={name}.msc"

    return write


def rows(*arguments):
    assert compare.main(list(arguments)) == 0
    with open("comparison/runs.csv", newline="") as file:
        return list(csv.DictReader(file))


def test_each_kind_of_fault_is_reported_as_such(stand_in, capsys):
    scripts = {
        "asymmetric": (answer(4, 3, 7), "solution", "7"),
        "silent": ("", "unknown", ""),
        "crashes": ("raise SystemExit('out of cheese')", "crash", ""),
        "crashes_later": (answer(1, 2, 3) + "import os; os._exit(3)", "crash", "3"),
        "babbles": ("print('not a solution\\n----------')", "crash", ""),
        "infeasible": (answer(5, 5, 10), "wrong", ""),
        "out_of_domain": (answer(1, 6, 7), "wrong", ""),
        "false_objective": (answer(1, 2, 9), "wrong", ""),
        "false_optimum": (answer(1, 2, 3) + "print('==========')", "wrong", ""),
        "false_proof": ("print('=====UNSATISFIABLE=====')", "wrong", ""),
    }
    solvers = [stand_in(name, script) for name, (script, *_) in scripts.items()]
    found = {
        row["solver"]: row for row in rows("pair.mzn", "five.dzn", "--solver=gecode", *solvers)
    }
    expected = {name: tuple(rest) for name, (_, *rest) in scripts.items()}
    assert {name: (row["status"], row["objective"]) for name, row in found.items()} == {
        "gecode": ("optimal", "9"),
        **expected,
    }
    assert found["gecode"]["checked"] == found["asymmetric"]["checked"] == "True"
    table = capsys.readouterr().out
    assert "out of cheese" in table
    assert "claimed that 3 is optimal, but gecode found 9" in table


def test_a_run_that_hangs_is_stopped_and_keeps_its_solution(stand_in, monkeypatch):
    monkeypatch.setattr(runner, "_HUNG_SECONDS", 0.1)
    solver = stand_in("hangs", answer(1, 2, 3) + "import time; time.sleep(60)")
    (row,) = rows("pair.mzn", "five.dzn", "-t", "2000", solver)
    assert (row["status"], row["objective"]) == ("overrun", "3")


def test_the_time_before_a_first_solution_counts(stand_in):
    solver = stand_in("late", "import time; time.sleep(0.5)\n" + answer(1, 2, 3))
    (row,) = rows("pair.mzn", "five.dzn", solver)
    assert float(row["first_seconds"]) >= 0.5


def test_it_resumes_and_repeats_only_what_changed(folder, stand_in):
    log = folder / "calls"
    solver = stand_in("logs", f"import sys; print(*sys.argv[1:-1], file=open({str(log)!r}, 'a'))")
    arguments = ["pair.mzn", "five.dzn", solver, "-t", "90000"]

    def calls(*more):
        log.write_text("")
        rows(*arguments, *more)
        return log.read_text().splitlines()

    (call,) = calls("--seeds", "7")
    assert "-r 7" in call and "-t 90000" in call
    (call,) = calls("--seeds", "7,8")
    assert "-r 8" in call
    assert calls("--seeds", "8") == []
    (folder / "five.dzn").write_text("n = 6;")
    assert len(calls("--seeds", "8")) == 1


def test_lists_satisfaction_and_models_that_do_not_flatten(folder):
    (folder / "some models").mkdir()
    for name, text in {
        "sat": "array [1..2, 1..2] of var 1..4: x; array [1..0] of var bool: e; "
        "constraint sum(x) = 9;",
        "unsat": "var 1..2: x; constraint x > 2;",
        "broken": "var 1..2 x;",
        "bounds": "var 1..5: x; constraint x < ub(x); solve maximize x;",
    }.items():
        (folder / "some models" / f"{name}.mzn").write_text(text)
    lines = [f"'some models/{name}.mzn'" for name in ("sat", "unsat", "broken", "bounds")]
    (folder / "list.txt").write_text("\n".join(["# a comment", *lines]))
    found = rows("--list", "list.txt", "--solver", "mine=gecode -G std")
    assert [(row["instance"], row["solver"], row["status"], row["checked"]) for row in found] == [
        ("sat", "mine", "solution", "True"),
        ("unsat", "mine", "unsatisfiable", "False"),
        ("broken", "mine", "not flattened", "False"),
        ("bounds", "mine", "optimal", "True"),
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "nothing to run"),
        (["five.dzn"], "five.dzn: name a .mzn model"),
        (["absent.mzn"], "cannot read .*absent.mzn"),
        (["--list", "five.dzn"], "five.dzn:1"),
        (["pair.mzn", "--solver", "nonesuch"], "no solver nonesuch"),
        (["pair.mzn", "--solver", "gecode 'open"], "quotation"),
        (["pair.mzn", "--solver", "vcbls --serach tabu"], "Unrecognized option.*--serach'$"),
        (["pair.mzn", "--solver", "gecode --fast"], "Unrecognized option.*--fast'$"),
        (["pair.mzn", "--solver", "vcbls --search taboo"], "invalid choice: 'taboo'"),
        (["pair.mzn", "--solver", "a="], "name is missing"),
        (["pair.mzn", "--solver", "gecode", "--solver", "gecode"], "two solvers"),
        (["pair.mzn", "--out", "five.dzn"], "cannot use five.dzn"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(VcblsError, match=cause):
        compare.main(arguments)


def test_a_mistyped_flag_of_its_own_is_one_line(capsys):
    with pytest.raises(SystemExit):
        compare.main(["pair.mzn", "--sedes", "1"])
    assert capsys.readouterr().err.count("\n") == 1


def test_finding_nothing_is_told_from_a_claim_that_there_is_nothing(stand_in, capsys):
    refutes = stand_in("refutes", "print('=====UNSATISFIABLE=====')")
    rows("pair.mzn", "five.dzn", stand_in("silent", ""), refutes)
    assert "| none found in time | unsatisfiable |" in capsys.readouterr().out


def test_a_solution_that_breaks_a_redundant_constraint_is_wrong(stand_in, folder):
    (folder / "pair.mzn").write_text(MODEL + "constraint redundant_constraint(x != 4);")
    solvers = stand_in("breaks", answer(4, 3, 7)), stand_in("keeps", answer(5, 2, 7))
    assert [row["status"] for row in rows("pair.mzn", "five.dzn", *solvers)] == [
        "wrong",
        "solution",
    ]


def test_floats_that_differ_in_their_last_digit_are_not_called_wrong(stand_in, folder):
    (folder / "pair.mzn").write_text("int: n; var 0.0..1.0: x; constraint x = 0.1 + 0.2;")
    near = stand_in("near", "print('x = 0.29999999999;'); print('-' * 10)")
    assert rows("pair.mzn", "five.dzn", near)[0]["status"] == "solution"
