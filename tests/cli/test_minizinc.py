"""Flattening through MiniZinc, and registering with it."""

import json
import os
import select
import subprocess
import sys
import time

import numpy as np
import pytest

from vcbls.cli import main
from vcbls.cli.arguments import build_parser
from vcbls.errors import VcblsError
from vcbls.flatzinc import parse
from vcbls.minizinc import find_minizinc, flatten, solver_configuration
from vcbls.model.domain import Domain

SMALL = 'int: n;\nvar 1..n: x;\nsolve minimize x;\noutput ["x is \\(x) of \\(n)\\n"];\n'


def test_every_declared_flag_is_accepted_with_its_default():
    configuration, parser = solver_configuration(), build_parser()
    plain = parser.parse_args(["m.fzn"])
    for flag, _, type_, default in configuration["extraFlags"]:
        name = flag[2:].replace("-", "_")
        unset = {"bool": False, "string": ""}.get(type_, 0)
        assert str(getattr(plain, name) or unset).lower() == default
        for choice in type_.split(":")[1:]:
            assert getattr(parser.parse_args([flag, choice, "m.fzn"]), name) == choice
    for flag in configuration["stdFlags"]:
        assert parser.parse_args([flag, "2", "m.fzn"]) != plain


def test_minizinc_finds_the_installed_solver(minizinc, vcbls, tmp_path):
    home = tmp_path / "a höme"
    environment = os.environ | {"HOME": str(home), "APPDATA": str(home), "MZN_SOLVER_PATH": ""}
    assert vcbls("install", "--no-compile", env=environment).returncode == 0
    solvers = json.loads(subprocess.check_output([minizinc, "--solvers-json"], env=environment))
    [solver] = [s for s in solvers if str(home) in s["extraInfo"].get("configFile", "")]
    assert solver["name"] == "vcbls"
    assert "--search" in [flag[0] for flag in solver["extraFlags"]]


def test_minizinc_starts_this_environments_vcbls(minizinc, write, tmp_path):
    main(["install", "--no-compile", "--dir", str(tmp_path)])
    command = [minizinc, "--solver", tmp_path / "vcbls.msc", "--no-implicit", "--plan", "dense"]
    model = write("var set of 1..200000: s; constraint card(s) = 3;", "m.mzn")
    result = subprocess.run([*command, model], capture_output=True, text=True, cwd=tmp_path)
    assert "set variable s has 200000" in result.stderr


def test_install_names_a_folder_that_it_cannot_write(write, capsys):
    assert main(["install", "--dir", str(write("", "a file") / "solvers")]) == 1
    assert capsys.readouterr().err.startswith("vcbls: cannot write")


def test_a_missing_minizinc_says_how_to_get_it(examples, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr("vcbls.minizinc.installation._installation_folders", list)
    with pytest.raises(VcblsError, match="apt install minizinc"):
        flatten(examples / "queens.mzn", data={"n": 4})


@pytest.mark.parametrize(
    ("system", "folders"),
    [
        ("darwin", ["Applications/MiniZincIDE.app/Contents/Resources"]),
        ("linux", ["MiniZincIDE-2.10.0-bundle/bin", "MiniZincIDE-2.9.3-bundle/bin"]),
        ("win32", ["MiniZinc"]),
        ("win32", ["Programs/MiniZinc IDE (bundled)"]),
    ],
)
def test_minizinc_is_found_where_its_installers_put_it(monkeypatch, tmp_path, system, folders):
    home = tmp_path / "a [home]"
    for folder in folders:
        (home / folder).mkdir(parents=True)
        (home / folder / "minizinc").touch(0o755)
    for name in ("PATH", "HOME", "ProgramFiles", "LOCALAPPDATA"):
        monkeypatch.setenv(name, str(home))
    monkeypatch.setattr("vcbls.minizinc.installation.sys", type("System", (), {"platform": system}))
    assert find_minizinc() == str(home / folders[0] / "minizinc")


def test_another_registered_vcbls_does_not_lend_its_library(minizinc, examples, write, monkeypatch):
    other = write(json.dumps(solver_configuration() | {"mznlib": ""}), "vcbls.msc")
    monkeypatch.setenv("MZN_SOLVER_PATH", str(other.parent))
    assert "vcbls_all_different" in flatten(examples / "queens.mzn", data={"n": 5}).flatzinc


def test_flattening_uses_the_native_globals(minizinc, examples):
    model = parse(flatten(examples / "queens.mzn", data={"n": 5}).flatzinc)
    natives = [c for c in model.constraints if c.name == "vcbls_all_different"]
    assert [len(c.args[0]) for c in natives] == [5, 5, 5]
    assert "rows" in [c.label for c in natives]


def test_python_values_become_data(minizinc, write):
    source = """set of int: a; set of int: b; set of int: c; array [0..1, 1..2] of int: m; bool: p;
        var a union b union c union {m[1, 2] + p}: x;"""
    data = {"a": {1, 3}, "b": range(5, 8), "c": range(0), "p": True}
    data["m"] = np.array([[0, 0], [0, 19]])
    [x] = parse(flatten(write(source, "m.mzn"), data=data).flatzinc).variables
    assert x.domain == Domain.of([1, 3, 5, 6, 7, 20])
    with pytest.raises(VcblsError, match="type object"):
        flatten(write(source, "m.mzn"), data={"a": object()})


@pytest.mark.parametrize(
    ("name", "encoding"), [("M.MZN", "utf-8"), ("m n.mzn", "utf-16"), ("m.mzn", "utf-8-sig")]
)
def test_models_as_people_save_them(minizinc, write, name, encoding):
    write("int: n;", "part.mzn")
    model = write('% größe\r\ninclude "part.mzn";\r\nvar 1..n: x;'.encode(encoding), name)
    data = write("n = 4;".encode(encoding), "D.DZN")
    assert parse(flatten(model, [data]).flatzinc).variables[0].domain == Domain.range(1, 4)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("var 1..3: x;\nconstraint x < ghost;", r"ghost.*M\.MZN:2"),
        ("var 1..3: x\nsolve satisfy;", r"M\.MZN:2.*unexpected item"),
        ("int: n;\nvar 1..n: x;", r"`n' must be defined"),
        ('constraint assert(false, "too few seats");', "too few seats"),
    ],
)
def test_errors_of_minizinc_are_one_line(minizinc, write, source, cause):
    with pytest.raises(VcblsError, match=cause) as error:
        flatten(write(source, "M.MZN"))
    assert "\n" not in str(error.value) and "copy-of" not in str(error.value)


def test_a_model_prints_through_its_output_item(minizinc, vcbls, write):
    result = vcbls(write(SMALL, "m.mzn"), "-s", write("n = 7;", "d.dzn"), search="proves")
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.startswith("x is 1 of 7\n----------\n")
    assert "%%%mzn-stat: objective=1\n" in result.stdout and "==========\n" in result.stdout


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
class TestStopping:
    def test_ctrl_c_prints_the_best_solution(self, minizinc, vcbls, write):
        process = vcbls.start(
            write(SMALL, "m.mzn"), "-D", "n=7", search="improves_then_stuck", process_group=0
        )
        assert process.stderr.readline() == "ready\n"
        os.killpg(process.pid, 2)
        result = vcbls.finish(process)
        assert (result.returncode, result.stdout) == (0, "x is 1 of 7\n----------\n")

    def test_it_ends_with_a_minizinc_that_is_killed(self, minizinc, write, tmp_path):
        alive = tmp_path / "alive"  # a pipe that ends when the solver does
        os.mkfifo(alive)
        fake = os.path.join(os.path.dirname(__file__), "fake_search.py")
        script = write(f'exec "{sys.executable}" "{fake}" stuck "$@" 2>"{alive}"', "solver.sh")
        fields = {"id": "test", "name": "test", "version": "1"}
        config = write(json.dumps(fields | {"executable": ["/bin/sh", str(script)]}), "t.msc")
        command = [minizinc, "--solver", config, write(SMALL, "m.mzn"), "-D", "n=7"]
        with subprocess.Popen(command) as driver, alive.open() as said:
            assert said.readline() == "ready\n"
            driver.kill()
            assert select.select([said], [], [], 120)[0] and said.read() == ""

    def test_nothing_is_left_of_an_unfinished_flattening(self, minizinc, vcbls, write, tmp_path):
        endless = "var 0..1: x; constraint forall (i, j, k in 1..9999 where i + j + k < 0) (x = 1);"
        scratch = tmp_path / "scratch"
        scratch.mkdir()
        environment = os.environ | {"TMPDIR": str(scratch)}
        model = write(endless, "m.mzn")
        process = vcbls.start(model, search="stuck", env=environment, process_group=0)
        while process.poll() is None and not list(scratch.glob("*/*/vcbls.msc")):
            time.sleep(0.02)
        time.sleep(0.2)
        process.terminate()
        result = vcbls.finish(process)
        assert (result.returncode, result.stdout) == (0, "=====UNKNOWN=====\n")
        assert "while flattening" in result.stderr
        assert not list(scratch.iterdir())
        with pytest.raises(ProcessLookupError):
            os.killpg(process.pid, 0)
