"""Whole runs of the default search."""

import random
import time
from dataclasses import replace

import pytest

from tests.search.judging import judge, reaching, solve
from vcbls.flatzinc import parse
from vcbls.search.formulation import Formulation
from vcbls.search.portfolio import members, walker
from vcbls.search.portfolio.pool import SIZE, Pool, Result
from vcbls.xla.kernel import Kernel


def knapsack(items=24, scale=0):
    rng = random.Random(items)
    names = ",".join(f"x{k}" for k in range(items))
    weights, values = ([rng.randint(5, 40) for _ in range(items)] for _ in range(2))
    capacity = sum(weights) // 2
    best = [0] * (capacity + 1)
    for weight, value in zip(weights, values, strict=True):
        best = [max(v, best[c - weight] + value) if c >= weight else v for c, v in enumerate(best)]
    text = "".join(f"var 0..1: x{k} :: output_var;\n" for k in range(items)) + (
        "var int: z :: output_var;\n"
        f"constraint int_lin_le({weights},[{names}],{capacity});\n"
        f"constraint int_lin_eq({[*values, -1]},[{names},z],{-scale});\n"
        "solve maximize z;"
    )
    return parse(text), best[-1] + scale


def permutations(n):
    names = ",".join(f"x{k}" for k in range(n))
    declared = "".join(f"var 1..{n}: x{k} :: output_var;" for k in range(n))
    return parse(f"{declared} constraint vcbls_all_different([{names}]); solve satisfy;")


def test_random_models_get_true_answers_and_the_best():
    assert all(judge(seed) for seed in range(150))


def test_the_walk_alone_gets_them_too(without_propagation):
    assert sum(judge(seed) for seed in range(150, 250)) >= 95


@pytest.mark.parametrize("scale", [0, 1 << 25, 1 << 54])
def test_large_objectives_improve_by_steps_of_one(without_propagation, scale):
    model, best = knapsack(scale=scale)
    assert solve(model, reaching(best), iterations=40_000)[0][-1][1] == best


def test_a_seed_and_an_iteration_limit_decide_the_run():
    model, _ = knapsack(60)
    first, again, other = (solve(model, seed=seed, iterations=400_000) for seed in (7, 7, 8))
    assert first[1].restarts and any("complete search" in line for line in first[2])
    assert (first[0], first[1].moves, first[2]) == (again[0], again[1].moves, again[2])
    assert first[1].moves != other[1].moves


def test_workers_share_the_best_solution():
    model, best = knapsack()
    objectives = [objective for _, objective in solve(model, iterations=60_000, workers=3)[0]]
    assert objectives == sorted(set(objectives))
    assert objectives[-1] == best


def test_solutions_of_a_satisfaction_problem_are_distinct(without_propagation):
    found, progress, _ = solve(permutations(4), solutions=None, iterations=200)
    assert len({tuple(values) for values, _ in found}) == len(found) > 12
    assert progress.status == "solution"


def test_the_search_goes_on_from_a_warm_start(without_propagation):
    model, _ = knapsack()
    start = {var: int(var.name in ("x3", "x5")) for var in model.variables[:-1]}
    ((values, _),) = solve(replace(model, warm_start=start), iterations=1)[0]
    assert sum(a != b for a, b in zip(values, start.values(), strict=False)) <= 2


def test_an_objective_at_its_bound_ends_the_run(without_propagation):
    text = "var 1..9: x; var 1..9: y; constraint int_ne(x, y); solve minimize y;"
    found, progress, _ = solve(parse(text), deadline=time.monotonic() + 600)
    assert (progress.status, found[-1][1], progress.objective_bound) == ("optimal", 1, 1)


def test_a_state_that_the_checker_rejects_is_never_delivered(without_propagation, monkeypatch):
    monkeypatch.setattr(Formulation, "values", lambda *_: [1, 1, 1])

    def rejected_thrice(_, log):
        return sum("rejected" in line for line in log) >= 3

    found, progress, log = solve(permutations(3), rejected_thrice, deadline=time.monotonic() + 600)
    assert (found, progress.status) == ([], "unknown")
    assert rejected_thrice(found, log)


def test_a_domain_of_trillions_is_searched(without_propagation):
    wide = "var -2000000000000..2000000000000"
    model = parse(
        f"{wide}: x; {wide}: y; constraint int_lin_eq([3,5],[x,y],1234567890123);"
        "constraint int_lin_le([1,-1],[x,y],-77); solve satisfy;"
    )
    assert solve(model, iterations=200_000)[0]


def test_a_chain_of_20000_definitions_is_searched(without_propagation):
    n = 20_000
    declared = "".join(f"var 0..99: x{k}; " for k in range(n + 1)) + "var 0..99: y;"
    chain = "".join(f"constraint int_max(x{k}, y, x{k + 1});\n" for k in range(n))
    ends = f"constraint int_lin_eq([1,1,1],[x{n},y,x0],150); solve satisfy;"
    assert solve(parse(declared + chain + ends), iterations=2000)[0]


def test_with_no_kernel_and_little_time_a_lean_one_serves(without_propagation, monkeypatch):
    whole = {kernel.path for kernel in walker.usual_kernels()}
    cached, load, loaded, handed_over = Kernel.cached, Kernel.load, set(), set()
    monkeypatch.setattr(Kernel, "cached", lambda k: k.path not in whole and cached(k))
    monkeypatch.setattr(Kernel, "load", lambda k: loaded.add(k.path) or load(k))
    monkeypatch.setattr(Kernel, "compile_in_background", lambda k: handed_over.add(k.path))
    monkeypatch.setattr("vcbls.search.incumbent.Incumbent.compile_time_left", lambda _: 10)
    found, _, _ = solve(permutations(5), implicit=False, deadline=time.monotonic() + 600)
    assert found
    assert loaded and not loaded & whole
    assert handed_over and handed_over <= whole


def test_the_pool_keeps_the_best_and_one_result_of_a_lineage():
    def result(cost, violated=0):
        return Result(members.Member(), None, None, violated, cost)

    pool, rng = Pool(), random.Random(0)
    pool.add(result(0, violated=2))
    parent = result(50)
    pool.add(parent)
    pool.add(result(40), parent)
    assert {pool.draw(rng).cost for _ in range(50)} == {40}
    for cost in range(20):
        pool.add(result(cost))
    assert {pool.draw(rng).cost for _ in range(2000)} == set(range(SIZE))
