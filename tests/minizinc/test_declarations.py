"""Each variable of a model comes back under its own name, whatever MiniZinc made of it."""

import numpy as np
import pytest

import vcbls
from vcbls.errors import VcblsError
from vcbls.minizinc import find_minizinc
from vcbls.minizinc.installation import version

pytestmark = pytest.mark.filterwarnings("error")


def plain(value):
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    return [*map(plain, value.tolist())] if isinstance(value, np.ndarray) else value


def solved(model):
    """The solution, which must also serve as a start."""
    solution = vcbls.solve(model, iterations=500).solution
    assert vcbls.solve(model, iterations=500, start=dict(solution)).solution is not None
    assert model.names == tuple(solution)
    return plain(dict(solution))


def test_arrays_keep_their_names_and_index_sets(write):
    model = vcbls.load(
        write("""enum C = {R, G}; array [0..1, C] of var 0..9: grid; array [-1..0] of var bool: on;
        array [C] of var C: other; array [2..3] of var set of C: sets; array [1..0] of var int: no;
        array [1..2, 1..1, 3..4] of var 1..1: cube;
        constraint forall (i in 0..1) (grid[i, R] = 2 * i /\\ grid[i, G] = grid[i, R] + 1);
        constraint on[-1] > on[0] /\\ other[R] > other[G] /\\ sets[2] = {G} /\\ card(sets[3]) = 2;
        output ["nothing"];""")
    )
    assert solved(model) == {
        "grid": [[0, 1], [2, 3]],
        "on": [True, False],
        "other": [2, 1],
        "sets": [{2}, {1, 2}],
        "no": [],
        "cube": [[[1, 1]], [[1, 1]]],
    }
    assert model.index_sets("grid") == (range(2), range(1, 3))
    assert model.index_sets("on") == (range(-1, 1),)


def test_scalars_that_are_merged_fixed_or_defined(write):
    write("var int: sum_of = x + y; % var int: n = 1;\n", "part.mzn")
    model = write("""include "part.mzn"; int: n = 4; string: title = "var int: n = 2;";
        var 1..n: x; var 1..n: y; var bool: b; var 0..9: same; var 3..3: 'my var';
        var int: cost = max(x, y); var bool: big = x > 3; var set of 1..4: both = {x, y};
        int: shown :: output_only = fix(x); var float: half = x * 0.5;
        int: m = let { int: k = 1; } in k;
        array [0..1] of var int: printed = array1d(0..1, [x + 1, x * y]);
        array [1..2] of var int: inner = [x - 1, y - 1];
        constraint x = y /\\ b /\\ same = x /\\ sum(inner) >= 2;
        solve minimize cost;
        output ["\\(printed) \\(half) \\(shown)"];""")
    expected = {"x": 2, "y": 2, "b": True, "same": 2, "my var": 3, "cost": 2, "big": False}
    assert solved(vcbls.load(model)) == expected | {"both": {2}, "sum_of": 4, "printed": [3, 4]}


def test_an_output_that_needs_floats_is_left_out(write):
    model = write("var 1..9: x; var bool: large = x * 0.5 > 2.2; solve minimize x;")
    assert solved(vcbls.load(model))["x"] == 1


def test_names_that_the_data_declares(write):
    model = write("enum E; var E: e; constraint e > A;")
    assert solved(vcbls.load(model, write("E = {A, B};", "d.dzn"))) == {"e": 2}


def test_optional_variables_are_none_when_absent(write):
    model = vcbls.load(
        write("""var opt 1..3: gone; var opt 0..3: zero; var opt bool: p; var opt bool: q;
        array [0..2] of var opt 1..3: some; var opt 1..3: never = <>; var 1..3: x; var 1..3: y;
        constraint absent(gone) /\\ occurs(zero) /\\ deopt(zero) = 0 /\\ absent(q) /\\ x != y;
        constraint occurs(p) /\\ not deopt(p);
        constraint forall (i in 0..2) (occurs(some[i]) <-> i = x);
        solve maximize sum(some) - x - y;""")
    )
    found = solved(model)
    x = found.pop("x")
    assert found.pop("some") == [3 if i == x else None for i in range(3)]
    assert found == {"gone": None, "zero": 0, "p": False, "q": None, "never": None, "y": 3 - x}
    assert "array [0..2] of var opt int" in repr(model)
    with pytest.raises(VcblsError, match="zero cannot be None"):
        vcbls.solve(model, start={"zero": None})
    with pytest.raises(VcblsError, match="some is optional"):
        model.compile().swaps("some")


def test_tuples_and_records_where_minizinc_has_them(write):
    model = write("""type Job = record(var 1..3: start, array [0..1] of var bool: on);
        array [0..1] of Job: jobs; tuple(var 1..2, var opt 1..2): pair;
        constraint jobs[0].start + 2 = jobs[1].start /\\ pair.1 = 2 /\\ absent(pair.2);
        constraint forall (i, k in 0..1) (jobs[i].on[k] = (i < k));""")
    if version(find_minizinc()) < (2, 7):
        with pytest.raises(VcblsError, match="syntax error"):
            vcbls.load(model)
        return
    loaded = vcbls.load(model)
    jobs = [{"start": 1, "on": [False, True]}, {"start": 3, "on": [False, False]}]
    assert solved(loaded) == {"jobs": jobs, "pair": (2, None)}
    assert vcbls.solve(loaded)["jobs.start"].tolist() == [1, 3]


@pytest.mark.parametrize("ending", ["\r", "\r\n"])
def test_any_line_ending_ends_a_comment(write, ending):
    model = write(f"var 3..3: x; % one{ending}var int: twice = 2 * x;")
    assert vcbls.load(model).names == ("x", "twice")
