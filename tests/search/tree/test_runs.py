"""Whole runs in which the searches by propagation have the last word."""

import random
from functools import partialmethod
from itertools import combinations

import pytest

from tests.search.judging import judge, reaching, solve
from vcbls.flatzinc import parse
from vcbls.search.portfolio.general import General
from vcbls.search.tree.opening import Opening

AMPLE = 2_000_000  # iterations


@pytest.fixture(params=["host", "compiled"])
def either_search(request, monkeypatch):
    if request.param == "host":
        monkeypatch.setattr("vcbls.search.portfolio.search._OPENING_SECONDS", 60)
    else:
        monkeypatch.setattr("vcbls.search.tree.opening.LARGE", -1)


@pytest.fixture
def neighbourhoods_alone(monkeypatch):
    """They begin from the first solution of the host's search."""
    monkeypatch.setattr(Opening, "run", partialmethod(Opening.run, until_solved=True))
    monkeypatch.setattr(General, "open", lambda _: None)
    monkeypatch.setattr(General, "_priors", lambda _: [0, 0, 1])
    monkeypatch.setattr("vcbls.search.portfolio.search._OPENING_SECONDS", 60)


def queens(n, annotation=""):
    declared = "".join(f"var 1..{n}: q{k} :: output_var;" for k in range(n))
    apart = "".join(
        f"constraint int_lin_ne([1,-1],[q{i},q{j}],{gap});"
        for i, j in combinations(range(n), 2)
        for gap in (0, i - j, j - i)
    )
    every = "[" + ",".join(f"q{k}" for k in range(n)) + "]"
    return parse(f"{declared}{apart} solve {annotation.format(every)} satisfy;")


def pigeons(n):
    declared = "".join(f"var 1..{n - 1}: p{k};" for k in range(n))
    apart = "".join(f"constraint int_ne(p{i}, p{j});" for i, j in combinations(range(n), 2))
    return parse(f"{declared}{apart} solve satisfy;")


def assignment(n, annotation=""):
    """Each of n jobs has its own cheapest worker, so the optimum is 0."""
    rng = random.Random(n)
    best, items = rng.sample(range(n), n), []
    for k in range(n):
        costs = [0 if worker == best[k] else rng.randint(1, 99) for worker in range(n)]
        items += [f"var 1..{n}: x{k}", f"var 0..99: c{k}"]
        items.append(f"constraint array_int_element(x{k}, {costs}, c{k}) :: defines_var(c{k})")
    xs, cs = (",".join(f"{name}{k}" for k in range(n)) for name in "xc")
    items += [
        "var 0..99999: z",
        f"constraint vcbls_all_different([{xs}])",
        f"constraint int_lin_eq({[1] * n + [-1]}, [{cs},z], 0) :: defines_var(z)",
    ]
    items.sort(key=lambda item: item.startswith("constraint"))
    return parse(";".join([*items, f"solve {annotation.format(f'[{xs}]')} minimize z;"]))


def test_all_solutions_are_listed_and_the_run_says_so(either_search):
    found, progress, _ = solve(queens(7), solutions=None, iterations=AMPLE)
    assert (len(found), progress.status) == (40, "all")


def test_a_model_without_solutions_is_refuted(either_search):
    found, progress, _ = solve(pigeons(6), iterations=AMPLE)
    assert (found, progress.status) == ([], "unsatisfiable")


@pytest.mark.parametrize(
    "rules, first",
    [
        ("input_order, indomain_min", [1, 5, 8, 6, 3, 7, 2, 4]),
        ("input_order, indomain_max", [8, 4, 1, 3, 6, 2, 7, 5]),
        ("input_order, indomain_split", [1, 5, 8, 6, 3, 7, 2, 4]),
        ("input_order, outdomain_min", [8, 4, 1, 3, 6, 2, 7, 5]),
    ],
)
def test_annotations_are_followed_unless_the_search_is_free(either_search, rules, first):
    model = queens(8, f":: int_search({{}}, {rules}, complete)")
    assert solve(model, iterations=AMPLE)[0][0][0] == first
    assert solve(model, iterations=AMPLE, free=True)[0] == solve(queens(8), iterations=AMPLE)[0]


def test_a_solution_bounds_unbounded_variables_and_so_allows_a_proof(monkeypatch):
    monkeypatch.setattr("vcbls.search.tree.opening.LARGE", -1)
    model = parse(
        "var int: x; var int: y; var int: z; constraint int_le(0, x); constraint int_le(0, y);"
        "constraint int_lin_le([-7,-11],[x,y],-1003); constraint int_lin_ne([1,-1],[x,y],-90);"
        "constraint int_lin_eq([13,20,-1],[x,y,z],0); solve minimize z;"
    )
    pairs = [(x, y) for x in range(200) for y in range(200) if 7 * x + 11 * y >= 1003]
    found, progress, _ = solve(model, iterations=AMPLE)
    assert found[-1][1] == min(13 * x + 20 * y for x, y in pairs if x - y != -90)
    assert progress.status == "optimal"


def test_exhausting_a_guessed_domain_proves_nothing(monkeypatch):
    monkeypatch.setattr("vcbls.search.tree.opening.LARGE", -1)
    monkeypatch.setattr("vcbls.encoding.encoder._REACH", 20)
    monkeypatch.setattr(General, "_walk", lambda self, *_: self.incumbent.count(1000))
    text = "var int: x; var int: y; constraint int_lin_eq([101,-103],[x,y],1); solve satisfy;"
    assert solve(parse(text), iterations=20_000)[1].status == "unknown"


def test_neighbourhoods_reach_the_optimum(neighbourhoods_alone):
    found, _, log = solve(assignment(30), reaching(0), iterations=60_000, implicit=False)
    assert found[-1][1] == 0
    assert any("by freeing" in line for line in log)


@pytest.mark.parametrize("free", [False, True])
def test_relax_and_reconstruct_is_one_of_the_neighbourhoods(
    neighbourhoods_alone, monkeypatch, free
):
    monkeypatch.setattr("vcbls.search.tree.lns.Bandit.draw", lambda self: self._arms[-1])
    model = assignment(30, ":: relax_and_reconstruct({}, 70)")
    log = solve(model, iterations=5000, implicit=False, free=free)[2]
    assert any("relax_and_reconstruct" in line for line in log) != free


def test_neighbourhoods_of_any_model_say_nothing_false(neighbourhoods_alone, monkeypatch):
    monkeypatch.setattr("vcbls.search.tree.lns._PATIENCE", 3)
    monkeypatch.setattr(
        General, "_priors", lambda self: [0, 1, 0] if self.incumbent.target is None else [0, 0, 1]
    )
    assert sum(judge(seed, iterations=100) for seed in range(300)) >= 285


@pytest.mark.parametrize("iterations", [50, 300, 5000])
def test_however_short_a_run_the_walks_get_to_say_what_is_violated(iterations):
    _, progress, _ = solve(pigeons(14), iterations=iterations, implicit=False)
    assert progress.status == "unknown" and progress.violation
