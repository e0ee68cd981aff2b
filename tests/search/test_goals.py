"""Goals in order, against brute force."""

import json
import random
import shutil
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import pytest

from tests.random_models import random_model, solutions
from tests.search.judging import solve
from vcbls.errors import VcblsError
from vcbls.flatzinc import parse
from vcbls.model.model import Goal
from vcbls.search import goals as goals_module
from vcbls.search import incumbent as incumbent_module
from vcbls.search import turn as turn_module
from vcbls.search.goals import Hierarchy
from vcbls.search.incumbent import Incumbent
from vcbls.search.protocol import Options, Progress

PAIR = "var 0..9: x :: output_var; var 0..9: y :: output_var; var bool: b;\n"


def with_goals(seed):
    rng = random.Random(seed)
    model = random_model(rng, sets=False)
    terms = [*model.variables, *model.variables, 3]
    senses = rng.choices(("minimize", "maximize"), k=rng.randint(1, 4))
    goals = tuple(Goal(sense, rng.choice(terms)) for sense in senses)
    return replace(model, goals=goals, sense=goals[0].sense, objective=goals[0].term)


def costs(model, values):
    return [g.sign * v for g, v in zip(model.goals, model.goal_values(values), strict=True)]


def test_random_models_end_at_the_lexicographic_optimum():
    solved = 0
    for seed in range(100):
        model = with_goals(seed)
        every = [list(values) for values in solutions(model)]
        found, progress, _ = solve(model, seed=seed, iterations=20_000)
        assert progress.status == ("optimal" if every else "unsatisfiable")
        assert all(values in every for values, _ in found)
        ranks = [tuple(costs(model, values)) for values, _ in found]
        assert ranks == sorted(set(ranks), reverse=True)
        assert [value for _, value in found] == [model.goal_values(v)[0] for v, _ in found]
        if every:
            solved += 1
            assert list(ranks[-1]) == min(costs(model, values) for values in every)
    assert solved > 20


def test_searches_that_are_cut_short_never_add_up_to_a_false_proof():
    """Each turn offers a few solutions at random, and only sometimes goes on to a proof."""
    statuses = set()
    for seed in range(100):
        model, rng = with_goals(seed), random.Random(seed)
        every = [list(values) for values in solutions(model)]
        if not every:
            continue

        def search(turn, rng=rng, every=every):
            turn.offer_start()
            allowed = list(filter(turn._checker.accepts, every))
            complete = rng.random() < 0.5
            for values in rng.sample(allowed, len(allowed) if complete else 1):
                turn.offer_values(values.copy, turn.cost_of(values))
                turn.flush()
            if complete:
                turn.exhausted()
            turn.count(1)

        progress = Progress()
        hierarchy = Hierarchy(Incumbent(model, Options(iterations=rng.randint(1, 6)), progress))
        hierarchy.pursue(search)
        best = min(costs(model, values) for values in every)
        assert progress.status == "solution" or list(hierarchy.costs) == best
        if progress.objective_bound is not None:
            assert model.goals[0].sign * progress.objective_bound <= best[0]
        statuses.add(progress.status)
    assert statuses == {"solution", "optimal"}


@pytest.mark.parametrize("limit", ["deadline", "iterations", "none"])
def test_a_goal_without_a_proof_leaves_time_for_the_next(limit, monkeypatch):
    monkeypatch.setattr(goals_module, "_FIRST_ROUND", 0.05)
    monkeypatch.setattr(goals_module, "_SHORTEST_TURN", 0.01)
    model = parse(PAIR + "solve :: goal_hierarchy([min_goal(x), max_goal(y)]) satisfy;")
    now = [100.0]  # the search below moves this clock on
    for module in (goals_module, incumbent_module, turn_module):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: now[0]))
    limits = {"deadline": 101, "iterations": 1000}
    options, progress = Options(**{k: v for k, v in limits.items() if k == limit}), Progress()

    def search(turn):
        values = [4, 2 if turn.model.sense == "minimize" else 7, 0]
        turn.offer_values(values.copy, turn.cost_of(values))
        if values[1] == 7:
            progress.stop.set()
        while not turn.over():
            turn.count(100)
            now[0] += 0.001

    hierarchy = Hierarchy(Incumbent(model, options, progress))
    hierarchy.pursue(search)
    assert (hierarchy.costs, progress.status) == ((4, -7), "solution")


def test_goals_whose_ranges_multiply_beyond_64_bits():
    big = 1 << 40
    text = "".join(f"var 0..{big}: x{k};" for k in range(4))
    text += "".join(f"constraint int_lin_le([1,1],[x{k},x{k + 1}],{big + 5});" for k in range(3))
    order = "min_goal(x3), max_goal(x1), min_goal(x0), max_goal(x2)"
    model = parse(text + f"solve :: goal_hierarchy([{order}]) satisfy;")
    start = dict(zip(model.variables, (0, big, 0, 0), strict=True))
    found, progress, _ = solve(model, iterations=20_000, start=start)
    assert (model.goal_values(found[-1][0]), progress.status) == ((0, big, 0, 5), "optimal")


def test_both_formats_put_the_solve_items_objective_first():
    text = PAIR + "solve :: goal_hierarchy([sat_goal(b), int_min_goal(x)]) maximize y;"
    calls = [{"id": "sat_goal", "args": ["b"]}, {"id": "int_min_goal", "args": ["x"]}]
    item = {"method": "maximize", "objective": "y"}
    item["ann"] = [{"id": "goal_hierarchy", "args": [calls]}]
    variables = {"x": {"type": "int"}, "y": {"type": "int"}, "b": {"type": "bool"}}
    for model in map(parse, (text, json.dumps({"variables": variables, "solve": item}))):
        read = [(goal.sense, goal.term.name) for goal in model.goals]
        assert read == [("maximize", "y"), ("maximize", "b"), ("minimize", "x")]


@pytest.mark.parametrize(
    ("goals", "message"),
    [
        ("x", "one array of goals"),
        ("[x]", "a goal must be one of"),
        ("[best_goal(x)]", "not best_goal"),
        ("[sat_goal(x)]", "of type var bool"),
        ("[min_goal(x, y)]", "one argument"),
        ("[min_goal(z)]", "undefined identifier z"),
    ],
)
def test_a_goal_that_makes_no_sense_is_refused(goals, message):
    with pytest.raises(VcblsError, match=f"line 2.*{message}"):
        parse(PAIR + f"solve :: goal_hierarchy({goals}) satisfy;")


@pytest.mark.skipif(not shutil.which("minizinc"), reason="MiniZinc is not installed")
def test_minizinc_prints_the_best_solution_and_each_goal(tmp_path):
    (tmp_path / "m.mzn").write_text(
        'include "experimental.mzn"; var 0..9: x; var 0..9: y; constraint x + y <= 12;'
        "solve :: goal_hierarchy([max_goal(x + y), int_min_goal(x), sat_goal(y < 9)]) satisfy;"
    )
    command = [sys.executable, "-m", "vcbls", "-s", tmp_path / "m.mzn"]
    out = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert out.count("x = ") == 1 and "x = 3;\ny = 9;" in out and "==========" in out
    assert all(f"mzn-stat: {stat}\n" in out for stat in ("goal1=12", "goal2=3", "goal3=0"))
