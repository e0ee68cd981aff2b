"""Floats in both formats, and in solutions."""

import json
from math import inf

from vcbls.flatzinc import parse
from vcbls.flatzinc.output import format_solution
from vcbls.flatzinc.text_format import parse_text

TEXT = """predicate array_float_maximum(var float: m,array [int] of var float: xs);
float: half = 5e-1;
set of 0.0..9.0: unused = 1.0..2.0;
array [1..2] of float: c = [1.5e+3,-2.0];
var -1.0e1..9.5: x:: output_var;
var float: y;
var 0.0..1.0 union 3.0..infinity: z;
var 0.5..20.0: alias = x;
array [1..3] of var float: a:: output_array([0..2]) = [y,z,2];
constraint float_lin_le(c,[x,half],1e+20);
constraint float_times(x,z,y):: defines_var(y);
solve :: warm_start([x,z],[2.5,2.0]) minimize y;
"""


def test_text():
    model = parse(TEXT)
    assert repr(model) == repr(parse_text(TEXT, "", fast=False))
    x, y, z = model.variables
    assert [var.reals.intervals for var in (x, y, z)] == [
        ((0.5, 9.5),),
        ((-inf, inf),),
        ((0, 1), (3, inf)),
    ]
    assert model.constraints[0].args == ((1500, -2), (x, 0.5), 1e20)
    assert (model.objective, model.warm_start) == (y, {x: 2.5})
    assert format_solution(model, [1e-7, -0.0, 1 / 3]).splitlines()[:2] == [
        "x = 1e-07;",
        "a = array1d(0..2, [0.0, 0.3333333333333333, 2.0]);",
    ]


def test_json():
    document = {
        "variables": {"x": {"type": "float", "domain": [[0.0, 1], [2.5, 2.5]]}},
        "arrays": {"a": {"a": ["x", 0.25]}},
        "constraints": [{"id": "float_lin_eq", "args": [[1.0, 2], "a", 3.0]}],
        "output": ["a"],
        "solve": {"method": "maximize", "objective": 1.5},
    }
    model = parse(json.dumps(document))
    assert model.variables[0].reals.intervals == ((0, 1), (2.5, 2.5))
    assert model.objective.reals.intervals == ((1.5, 1.5),)
    assert format_solution(model, [2.5, 1.5]).startswith("a = array1d(1..2, [2.5, 0.25]);")
