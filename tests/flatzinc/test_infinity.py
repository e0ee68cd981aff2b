"""Sets with an infinite end, wherever FlatZinc has a constant set."""

import pytest

import vcbls
from vcbls.errors import VcblsError
from vcbls.flatzinc import parse
from vcbls.flatzinc.text_format import parse_text
from vcbls.model.domain import INF, Domain

SETS = {
    "1..infinity": [(1, INF)],
    "-infinity..-2": [(-INF, -2)],
    "-infinity..infinity": [(-INF, INF)],
    "-infinity..+infinity": [(-INF, INF)],
    "-infinity..0 union {} union 2..infinity": [(-INF, 0), (2, INF)],
    "{-2, 0} union 2..infinity": [(-2, -2), (0, 0), (2, INF)],
    "infinity..infinity": [],
    "3..-infinity": [],
}
HEAD = """var -2..2: x :: output_var; var -2..2: y :: output_var; var bool: p :: output_var;
    var set of 0..2: s :: output_var; var set of 0..2: t :: output_var;"""


@pytest.mark.parametrize("written", SETS)
def test_both_parsers_read_it_as_a_domain_a_parameter_and_an_argument(written):
    text = f"""set of int: S = {written}; array [1..1] of set of int: A = [{written}];
        var {written}: infinity_x; constraint set_in(infinity_x, {written});
        constraint set_in(1, S); constraint array_set_element(1, A, S); solve satisfy;"""
    model, expected = parse(text), Domain(tuple(SETS[written]))
    assert repr(model) == repr(parse_text(text, "", fast=False))
    direct, named, listed = (constraint.args[1] for constraint in model.constraints)
    assert model.variables[0].domain == direct == named == listed[0] == expected


@pytest.mark.parametrize(
    "constraint",
    [
        "set_in(x, S)",
        "set_in_reif(x, S, p)",
        "vcbls_among(y, [x, y, 1], S)",
        "vcbls_all_different_except([x, y, 2], S)",
        "vcbls_all_different_except_reif([x, y, 2], S, p)",
        "set_subset(s, S)",
        "set_subset_reif(S, s, p)",
        "set_superset_reif(S, s, p)",
        "set_eq_reif(s, S, p)",
        "set_ne(s, S)",
        "set_intersect(s, S, t)",
        "set_diff(s, S, t)",
        "set_union(s, S, t)",
        "array_set_element(x, [S, 1..2], s)",
    ],
)
def test_it_means_what_a_wide_finite_set_means(tmp_path, constraint):
    """Each is searched for the best of an objective that reads every variable."""
    rest = """var 0..3: k; var 0..3: m; var -99..99: gain;
        constraint set_card(s, k); constraint set_card(t, m);
        constraint int_lin_eq([-7, -3, 5, 2, 1, -1], [x, y, p, k, m, gain], 0);
        solve maximize gain;"""
    for written in ("1..infinity", "-infinity..-2 union 2..infinity"):
        found = []
        for text in (written, written.replace("infinity", "9")):
            path = tmp_path / "m.fzn"
            path.write_text(f"set of int: S = {text}; {HEAD} constraint {constraint}; {rest}")
            result = vcbls.solve(vcbls.load(path), iterations=300)
            found.append((result.objective, result.status == "unsatisfiable"))
        assert found[0] == found[1]


@pytest.mark.parametrize(
    ("item", "cause"),
    [
        ("var set of 1..infinity: s;", "needs a finite domain"),
        ("var 0.0..infinity: f; constraint float_le(f, 1e999);", "argument 2 of float_le"),
        ("var 1..3: x; constraint int_le(x, infinity);", "argument 2 of int_le"),
    ],
)
def test_what_cannot_be_infinite_is_refused(item, cause):
    with pytest.raises(VcblsError, match=cause):
        parse(item + "solve satisfy;")
