from hypothesis import given, settings
from hypothesis import strategies as st

from vcbls.flatzinc import parse
from vcbls.flatzinc.output import format_solution, format_statistics, format_value
from vcbls.model.domain import Domain


def test_a_solution_has_exactly_the_output_items():
    model = parse(
        "var int: hidden; var int: a :: output_var; var bool: p;"
        "array [1..4] of var int: grid :: output_array([0..1,-1..0]) = [a,9,a,hidden];"
        "array [1..2] of var bool: row :: output_array([5..6]) = [p,false];"
        "array [1..0] of var int: none :: output_array([1..0]) = []; solve satisfy;"
    )
    assert format_solution(model, [4, -(2**62), 1]).splitlines() == [
        f"a = {-(2**62)};",
        f"grid = array2d(0..1, -1..0, [{-(2**62)}, 9, {-(2**62)}, 4]);",
        "row = array1d(5..6, [true, false]);",
        "none = array1d(1..0, []);",
        "----------",
    ]


def test_without_output_items_the_separator_stands_alone():
    assert format_solution(parse("solve satisfy;"), []) == "----------\n"


@settings(derandomize=True, deadline=None)
@given(st.sets(st.integers(-4, 4)))
def test_a_printed_set_reads_back_the_same(elements):
    text = format_value(Domain.of(elements), "set")
    assert set(parse(f"var {text}: x; solve satisfy;").variables[0].domain) == elements


def test_statistics_are_minizinc_literals():
    assert format_statistics({"moves": 3, "solveTime": 1e-7, "plan": 'a"b'}).splitlines() == [
        "%%%mzn-stat: moves=3",
        "%%%mzn-stat: solveTime=0.0000",
        '%%%mzn-stat: plan="a\\"b"',
        "%%%mzn-stat-end",
    ]
