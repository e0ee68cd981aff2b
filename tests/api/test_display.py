import io
import json
import shutil

import pytest

import vcbls
from tests.quick import unoptimised  # noqa: F401
from tests.structures.routes.statements import LOAD, SHORTEST, TOUR, data
from vcbls.api import plots
from vcbls.cli import main


@pytest.fixture
def pyplot():
    module = pytest.importorskip("matplotlib.pyplot", reason="matplotlib is not installed")
    yield module
    module.close("all")


def test_names_stay_text(written, pyplot):
    name = r"<script>$\oops$"
    variables = {name: {"type": "int", "domain": [[1, 3]]}}
    text = {"variables": variables, "arrays": {}, "constraints": [], "output": []}
    model = written(json.dumps({**text, "solve": {"method": "satisfy"}}), "m.fzn.json")
    engine = model.compile()
    state = engine.state(**{name: 1})
    scores = engine.score(state, engine.reassignments(name))
    result = vcbls.solve(model, time_limit=60)
    for shown in (model, model.explain(), engine, state, scores, scores.best(), result):
        assert "&lt;script&gt;" in shown._repr_html_() and "<script" not in shown._repr_html_()
        assert name in repr(shown)
    scores.plot().savefig(io.BytesIO())


def test_a_heat_map_shows_the_valid_changes_on_the_models_indices(engine, pyplot):
    state = engine.state(x=[[3, 5], [3, 2]])
    scores = engine.score(state, engine.reassignments("x"))
    ax = scores.plot("objective").axes[0]
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["0,5", "0,6", "1,5", "1,6"]
    assert ax.images[0].get_array()[3].tolist() == [-6, -3, None, 3, 6, 9, 12, 15]


def test_progress_has_a_panel_for_what_changed(pyplot):
    trace = [(0.1, 5, None), (0.2, 0, 30), (0.4, 0, 20)]
    for points, panels in (
        (trace, [[5, 0], [30, 20]]),
        (trace[1:], [[30, 20]]),
        (trace[:1], [[5]]),
    ):
        assert [list(ax.lines[0].get_ydata()) for ax in plots.progress(points).axes] == panels


def lines(explanation):
    return [" ".join(line.split()) for line in str(explanation).splitlines()]


def test_queens_are_explained_as_one_permutation_and_two_soft_constraints(example):
    shown = lines(example("queens.mzn", n=8).explain())
    assert {"all_different 0 1 2 0", "(all) 8 16", "Nothing stands out."} <= set(shown)
    assert any(line.startswith("q[1], ..., q[8] 8 all different") for line in shown)


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        ("var int: x; var int: y; constraint int_ne(x, y);", "No bounds on x, y"),
        ("var 0..9999999999: x; var 0..9: y; constraint int_ne(x, y);", "values for x"),
        ("var 0..9999999999: x; var 0..9: y; constraint int_ne(x, y);", "pass 32 bits"),
        (
            "var 0..20: x; var 0..20: y; var 0..20: z;"
            "constraint int_lin_eq([2, 3, 5], [x, y, z], 77);",
            "Soft linear equations: 1",
        ),
        ("var 1..2: x; constraint int_le(3, x);", "has no solution"),
        ("var 1..2: x; constraint int_le(2, x);", "fixes every variable"),
    ],
)
def test_the_command_names_what_suits_local_search_badly(tmp_path, capsys, text, remark):
    (tmp_path / "m.fzn").write_text(text + "solve satisfy;")
    assert main(["explain", str(tmp_path / "m.fzn")]) == 0
    assert remark in capsys.readouterr().out


def test_explain_says_what_routes_carry_what_they_leave_and_why(tmp_path):
    if not shutil.which("minizinc"):
        pytest.skip("MiniZinc is not installed")
    (path := tmp_path / "vans.mzn").write_text(f"""{data(8, 2)} {TOUR} {LOAD} {SHORTEST}
        array [N] of var 1..100000: heat; constraint forall (i in S) (heat[i] = 1);
        constraint forall (i in 1..n + m) (heat[next[i]] >= 2 * heat[i]);""")
    text = " ".join(repr(vcbls.load(path).explain()).split())
    assert "Routes successors next[1], ..., next[10] routes 2, for 8 customers" in text
    assert "carried load[1], ..., load[12]" in text
    assert "left to the graph int_lin_le(" in text
    assert "heat[1] is searched, not carried" in text
