"""Models with floats, from their MiniZinc to the answers that users see."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import vcbls
from vcbls.errors import VcblsError

BLEND = Path(__file__).parents[2] / "examples" / "blend.mzn"


def solved(text, **options):
    return vcbls.solve(vcbls.loads(text), iterations=2000, **options)


def test_the_example():
    def cheapest(solution):
        return solution.objective < 26.21928

    result = vcbls.solve(vcbls.load(BLEND), time_limit=60, on_solution=cheapest)
    assert result["kg"].dtype == np.float64
    assert result["kg"].sum() == pytest.approx(100, abs=1e-9)
    assert result["used"].tolist() == (result["kg"] > 0).tolist()
    assert result.objective < 26.21928


def test_values_by_name_in_and_out():
    text = """array [0..1] of var 0.0..2.0: x; var opt 1.0..2.0: y; var 1..3: k;
        var float: z = x[0] + k; constraint x[0] + x[1] = 2.5; solve satisfy;"""
    result = solved(text, start={"x": [0.75, 1.75], "k": 2})
    assert result["x"].sum() == pytest.approx(2.5)
    assert result["z"] == pytest.approx(result["x"][0] + result["k"])
    assert result["y"] is None or 1 <= result["y"] <= 2
    for wrong, message in (([9.0, 1.0], r"x\[0\] cannot be 9.0"), (["a", 1], "needs a number")):
        with pytest.raises(VcblsError, match=message):
            solved(text, start={"x": wrong})


def test_branches_and_extremes_are_computed():
    model = vcbls.loads("""var 0..100: q; constraint q >= 47;
        var float: p = if q >= 50 then 0.8 * q elseif q >= 10 then 0.9 * q else 2.5 + q endif;
        solve minimize max([p, 0.3 * q, 7.5]) + if q mod 2 = 0 then 0.25 else 0.5 endif;""")
    result = vcbls.solve(model)
    assert (result.status, result["q"], result.objective) == ("optimal", 50, 40.25)
    assert "exact" in str(model.explain())
    with pytest.raises(VcblsError, match="this model has floats"):
        model.compile()


def test_floats_that_only_the_output_needs_leave_an_integer_model():
    model = vcbls.loads("var 1..9: x; var float: half = x * 0.5; solve maximize x;")
    assert model.compile().start(seed=1)["x"] in range(1, 10)


def test_a_tour_with_real_distances_is_still_a_tour():
    model = vcbls.loads("""include "circuit.mzn"; int: n = 14; array [1..n] of var 1..n: next;
        array [1..n, 1..n] of float: far =
          array2d(1..n, 1..n, [2 * abs(sin(3.14159265 * 3 * (i - j) / n)) | i, j in 1..n]);
        constraint circuit(next); solve minimize sum (i in 1..n) (far[i, next[i]]);""")
    assert "Routes" in str(model.explain())
    polygon = 28 * math.sin(math.pi / 14)
    result = vcbls.solve(model, time_limit=60, on_solution=lambda s: s.objective < polygon + 1e-5)
    assert (result.status, result.objective) == ("solution", pytest.approx(polygon))


def test_the_command_line_prints_every_digit(write):
    model = write("var 1..9: n; var float: y :: add_to_output = 1e-7 / n; solve minimize y;")
    command = [sys.executable, "-m", "vcbls", "-s", model]
    lines = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
    [shown] = [line for line in lines if line.startswith("y = ")]
    assert float(shown[4:-1]) == pytest.approx(1e-7 / 9, rel=1e-12)
    assert f"%%%mzn-stat: objective={1e-7 / 9!r}" in lines
    assert "==========" not in lines
