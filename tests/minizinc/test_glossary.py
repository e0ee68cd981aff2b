"""Messages use the model's names and lines, and never those of the FlatZinc in between."""

import re
import subprocess
import sys

import pytest

import vcbls
from vcbls.errors import VcblsError
from vcbls.minizinc import write_configuration
from vcbls.minizinc.flattening import Request, Workspace
from vcbls.minizinc.loading import load_minizinc

# Neither part has a solution, and simplification refutes neither.
PIGEONS = """include "part.mzn";
array [0..11] of var 1..11: hole;
array [1..2, 0..1] of var 1..20: seen;
constraint forall (i, j in 0..11 where i < j) (
  hole[i] < hole[j] \\/ hole[i] > hole[j]
);
constraint :: "odd" odd(seen);
output ["\\(seen)"];
"""
PART = """predicate odd(array [int, int] of var int: a) =
  a[1, 0] * a[1, 0] + a[2, 1] * a[2, 1] = 3 * a[1, 1] * a[1, 1];
"""
FOREIGN = """predicate theirs(var int: x);
array [1..2, 0..1] of var 0..1: w;
constraint theirs(w[1, 0]);"""


def said(*command):
    stderr = subprocess.run(list(map(str, command)), capture_output=True, text=True).stderr
    assert not re.search("X_INTRODUCED|mznfile|vcbls-|FlatZinc line", stderr), stderr
    return stderr


def direct(*arguments):
    return said(sys.executable, "-m", "vcbls", *arguments)


@pytest.fixture
def driven(tmp_path):
    solver = write_configuration(tmp_path, private=True)
    return lambda *arguments: said("minizinc", "--solver", solver, *arguments)


@pytest.fixture
def pigeons(write):
    write(PART, "part.mzn")
    return write(PIGEONS)


def test_violated_constraints_have_the_models_indices_and_lines(pigeons):
    stderr = direct("--iterations", 300, pigeons)
    pair = re.search(r"\(hole\[(\d+)\], hole\[(\d+)\]\), m.mzn:5 with i=(\d+), j=(\d+)", stderr)
    assert pair and {pair[1], pair[2]} == {pair[3], pair[4]}, stderr
    assert re.search(r"seen\[[12],[01]\].*part.mzn:2", stderr), stderr


def test_under_minizinc_the_lines_come_with_keep_paths(pigeons, driven):
    assert "--keep-paths" in driven("--iterations", 300, pigeons)
    stderr = driven("--keep-paths", "--iterations", 300, pigeons)
    assert re.search(r"hole.*m.mzn:5", stderr) and "--keep-paths" not in stderr


def test_a_refusal_of_the_reader(write, driven):
    model = write(FOREIGN, "M.MZN")
    assert direct(model).startswith("vcbls: M.MZN:3: unknown predicate theirs")
    with pytest.raises(VcblsError, match=r"^M.MZN:3: unknown predicate theirs"):
        vcbls.load(model)
    assert "unknown predicate theirs" in driven(write(FOREIGN))


def test_a_refusal_after_reading(write):
    model = write("int: n = 200000;\narray [0..1] of var set of 1..n: s;\nconstraint s[0] != s[1];")
    expected = r"m.mzn:2: set variable s\[0\] has 200000"
    assert re.search(expected, direct(model))
    loaded = vcbls.load(model)
    for call in (loaded.explain, loaded.compile, lambda: vcbls.solve(loaded)):
        with pytest.raises(VcblsError, match=expected):
            call()


def test_an_expression_is_named_by_its_variables(write):
    model = write("""array [0..1] of var 1..9: x; var 1..9: y;
        constraint x[0] * (x[1] + y) != 12;""")
    with Workspace() as workspace:
        loaded = load_minizinc(Request((model,)), workspace, named=False)
    [product] = [c.defines for c in loaded.model.constraints if c.name == "int_times"]
    with pytest.raises(VcblsError) as error, loaded.glossary.rewording():
        raise VcblsError(f"the variable {product.name} is too wide")
    found = re.fullmatch(r"m.mzn:2: an expression in (.*) is too wide", str(error.value))
    assert found and set(found[1].split(", ")) == {"x[0]", "x[1]", "y"}


def test_explain(write):
    model = write("""array [0..1, 3..4] of var 0..99999: x;
        constraint sum (i in 0..1, j in 3..4) ((2 + 2 * i + j) * x[i, j]) = 300007;
        solve maximize x[0, 3] * x[1, 4];
        output [];""")
    shown = subprocess.check_output([sys.executable, "-m", "vcbls", "explain", model], text=True)
    assert shown == f"{vcbls.load(model).explain()}\n" and "X_INTRODUCED" not in shown
    assert "x[0,3], ..., x[1,4] (m.mzn:1)" in shown and "equations: 1 (m.mzn:2)" in shown


def test_lines_are_not_taken_from_a_model_that_has_changed(write):
    source = "var int: x; var int: y;\nconstraint x {} y;"
    model = vcbls.load(write(source.format("!=")))
    write("\n" + source.format("<"))
    assert "No bounds on x, y, so" in str(model.explain())


def test_looking_up_lines_leaves_nothing_beside_the_model(write):
    model = write("var int: x; var int: y; constraint x != y;")
    assert "m.mzn:1" in str(vcbls.load(model).explain())
    assert list(model.parent.iterdir()) == [model]
