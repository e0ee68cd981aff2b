"""The paper's search: single iterations against plain Python, and whole runs."""

import itertools
import random
import time
from dataclasses import replace

import numpy as np
import pytest

from tests.graph.oracles import satisfies_groups
from tests.kernels.moves.groups import graph_over, grouped_cases
from tests.kernels.moves.test_enumeration import neighbours
from tests.random_models import PREDICATES, SET_PREDICATES, random_model, solutions
from vcbls.check import Checker
from vcbls.engine.neighbourhood import table
from vcbls.engine.segments import segments
from vcbls.flatzinc import parse
from vcbls.graph.evaluate import evaluate, violations
from vcbls.graph.graph import Group, Keeps
from vcbls.kernels.neighbourhood.records import TabuInput
from vcbls.kernels.tabu.step import ROUNDS, Event, Measure, Phase, Tabu
from vcbls.model.domain import Domain
from vcbls.model.model import Var
from vcbls.search.protocol import Options, Progress
from vcbls.search.run import run
from vcbls.search.tabu.state import PATIENCE, STRETCH, TabledSearch, TabuSearch

ENOUGH = 1 << 30


def measure(graph, state):
    values = evaluate(graph, state)[1]
    return sum(violations(graph, values).values()), values[graph.objective]


def started(graph, inputs, greedy=True, paired=None):
    """With `paired`, on a score table in which more Booleans than that swap by pivots."""
    plan = paired is not None and table._plan(graph, segments(graph), paired)
    search = TabledSearch(plan, inputs) if plan else TabuSearch(graph, inputs)
    search.restart(inputs, 1, greedy)
    search.run(1, 1)
    return search


def unsolvable(graph):
    floor = graph.floor.copy()
    floor[graph.sign.nonzero()[0][0]] = 1
    return replace(graph, floor=floor)


def acceptable(search, state):
    """The cost of each state that the next tabu iteration may go to."""
    graph, arena = search.graph, search.arena
    free = arena.words[search._inputs + TabuInput.tabu_until] <= search[Tabu.CLOCK]
    costs = {}
    for after in neighbours(graph, state):
        violation, objective = measure(graph, after)
        solves = violation == 0 and objective <= search[Tabu.BOUND]
        aspires = solves or violation < arena.real(Measure.LEAST_VIOLATION)
        if aspires or free[np.array(after) != state].any():
            weights = arena.real(Measure.ALPHA), arena.real(Measure.BETA)
            costs[after] = np.dot(weights, (violation, objective))
    return costs


@pytest.mark.parametrize("paired", [None, 0], ids=["sparse", "table"])
@pytest.mark.parametrize("keeps", Keeps, ids=lambda keeps: keeps.name)
def test_each_iteration_makes_a_best_acceptable_move(keeps, paired):
    phases = set()
    for _, graph, inputs in list(grouped_cases(8 if paired is None else 5, keeps))[2:]:
        search, bound = started(graph, inputs, False, paired), None
        for _ in range(25):
            state, tenure = search.current.tolist(), search[Tabu.TENURE]
            costs = acceptable(search, state)
            phases.add(search[Tabu.PHASE])
            event = search.run(ENOUGH, 1)
            after = tuple(search.current.tolist())
            assert costs[after] == min(costs.values()) if costs else list(after) == state
            until = search.arena.words[search._inputs + TabuInput.tabu_until][
                np.array(after) != state
            ]
            waits = until - search[Tabu.CLOCK]
            assert ((tenure <= waits) & (waits <= tenure + search[Tabu.TENURE_STEP])).all()
            violation, objective = measure(graph, after)
            solved = violation == 0 and (bound is None or objective <= bound)
            assert (event == Event.SOLUTION) == solved
            if solved:
                bound = search.arena.words[Tabu.BOUND] = objective - 1
    assert Phase.SATISFY in phases or Phase.OPTIMISE in phases


@pytest.mark.parametrize("paired", [None, 0], ids=["sparse", "table"])
def test_the_greedy_phase_gives_each_input_a_best_value_until_three_cycles_gain_nothing(paired):
    for _, graph, inputs in grouped_cases(8, Keeps.NOTHING):
        graph = unsolvable(graph)
        search, gains = started(graph, inputs, True, paired), []
        movable = [k for k, domain in enumerate(graph.domains) if domain.size > 1]
        movable.sort(key=lambda k: (graph.domains[k].lo, graph.domains[k].hi) == (0, 1))
        for k in itertools.cycle(movable):
            if search[Tabu.PHASE] != Phase.GREEDY:
                break
            state = search.current.tolist()
            options = [[*state[:k], value, *state[k + 1 :]] for value in graph.domains[k]]
            search.run(ENOUGH, 1)
            assert search.current.tolist() in options
            violation = measure(graph, search.current)[0]
            assert violation == min(measure(graph, option)[0] for option in options)
            gains.append(violation < measure(graph, state)[0])
        cycles = np.reshape(gains, (-1, len(movable))).any(1).tolist()
        assert cycles[-4:] in ([False] * 3, [True] + [False] * 3)


def test_the_tenure_grows_in_rounds_until_the_search_is_stuck():
    _, graph, inputs = list(grouped_cases(11, Keeps.NOTHING))[-1]
    search, tenures = started(unsolvable(graph), inputs), []
    while search.run(ENOUGH, PATIENCE // 2) == Event.NONE:
        tenures.append(search[Tabu.TENURE])
    assert set(tenures) == set(range(2, search[Tabu.GREATEST_TENURE]))
    top = max(tenures)
    assert sum(a == top and b == 2 for a, b in itertools.pairwise([*tenures, 2])) == ROUNDS


@pytest.mark.parametrize("feasible", [True, False])
def test_a_weight_doubles_after_each_stretch(feasible):
    _, graph, inputs = list(grouped_cases(6, Keeps.NOTHING))[-1]
    graph = replace(graph, sign=0 * graph.sign) if feasible else unsolvable(graph)
    search = started(graph, inputs, greedy=False)
    search.arena.words[[Tabu.PHASE, Tabu.STREAK]] = Phase.OPTIMISE, 0
    search.run(ENOUGH, 3 * STRETCH, bound=-1)
    weights = search.arena.real(Measure.ALPHA), search.arena.real(Measure.BETA)
    assert weights == ((1, 8) if feasible else (8, 1))


@pytest.mark.parametrize("keeps", Keeps, ids=lambda keeps: keeps.name)
def test_calls_may_end_within_an_iteration(keeps):
    _, graph, inputs = list(grouped_cases(10, keeps))[-1]
    whole, cut = (started(unsolvable(graph), inputs) for _ in range(2))
    whole.run(ENOUGH, 80)
    calls = iterations = moves = 0
    while iterations < 80:
        cut.run(1, 1)
        calls, iterations = calls + 1, iterations + cut[Tabu.ITERATIONS]
        moves += cut[Tabu.MOVES]
    assert calls >= 2 * iterations
    assert (cut.current.tolist(), moves) == (whole.current.tolist(), whole[Tabu.MOVES])
    assert satisfies_groups(graph, cut.current.tolist())


def solve(model, **options):
    found = []
    progress = Progress(on_solution=lambda values, objective: found.append((values, objective)))
    run(model, Options(search="tabu", **{"plan": "sparse", **options}), progress)
    checker = Checker(model)
    assert all(checker.accepts(values) for values, _ in found)
    return found, progress


def queens(n, goal="satisfy", more=""):
    names = [f"q{i}" for i in range(n)]
    lines = [f"var 1..{n}: {name} :: output_var;" for name in names]
    lines += [f"var 0..{n**3}: cost;", f"constraint vcbls_all_different([{','.join(names)}]);"]
    for i, j in itertools.combinations(range(n), 2):
        lines += [f"constraint int_lin_ne([1,-1],[q{i},q{j}],{d});" for d in (i - j, j - i)]
    weights = [(7 * i) % n for i in range(n)]
    lines.append(f"constraint int_lin_eq({[*weights, -1]},[{','.join(names)},cost],0);")
    return parse("\n".join([*lines, more, f"solve {goal};"]))


def test_pivots_over_several_pages_make_a_best_acceptable_move():
    rng = random.Random(3)
    group = Group(Keeps.NOTHING, tuple(range(37)))
    graph = graph_over(rng, [Domain.range(0, 1)] * 37, [group])
    for ones in (3, 34):
        search = started(graph, np.array(rng.sample([1] * ones + [0] * (37 - ones), 37)), False, 32)
        for _ in range(3):
            state = search.current.tolist()
            costs = acceptable(search, state)
            search.run(ENOUGH, 1)
            assert costs[tuple(search.current.tolist())] == min(costs.values())
            assert search[Tabu.MOVES] == 37 + sum(state) * (37 - sum(state))


@pytest.mark.parametrize(("cap", "kind"), [(table.MOST_WORDS, TabledSearch), (9000, TabuSearch)])
def test_a_table_serves_up_to_its_cap_and_then_the_sparse_plan(cap, kind, monkeypatch):
    monkeypatch.setattr(table, "MOST_WORDS", cap)
    used, plain = set(), TabuSearch.run
    monkeypatch.setattr(TabuSearch, "run", lambda s, *args: used.add(type(s)) or plain(s, *args))
    found, _ = solve(queens(14), plan="auto")
    assert (len(found), used) == (1, {kind})


@pytest.mark.parametrize("plan", ["sparse", "auto"])
def test_random_models_are_solved_to_optimality(plan):
    names = [name for name in PREDICATES if name not in SET_PREDICATES]
    searched = 0
    for seed in range(150 if plan == "sparse" else 60):
        model = random_model(random.Random(seed), names)
        known = list(solutions(model))
        found, progress = solve(model, iterations=3000, plan=plan)
        searched += progress.iterations > 0
        assert bool(found) == bool(known)
        if known and model.sense != "satisfy" and isinstance(model.objective, Var):
            best = max if model.sense == "maximize" else min
            assert found[-1][1] == best(values[model.objective.index] for values in known)
    assert searched > (20 if plan == "sparse" else 5)


@pytest.mark.parametrize("workers", [1, 3])
def test_a_seed_and_an_iteration_limit_decide_the_run(workers):
    model = queens(14, "minimize cost")
    runs = [solve(model, seed=seed, iterations=1001, workers=workers) for seed in (5, 5, 2**64 - 1)]
    one, again, other = ((found, progress.moves, progress.restarts) for found, progress in runs)
    assert one == again != other
    assert all(progress.iterations == 1001 for _, progress in runs)
    objectives = [objective for _, objective in one[0]]
    assert len(objectives) > 1
    assert objectives == sorted(set(objectives), reverse=True)


@pytest.mark.parametrize("wanted", [3, None])
def test_several_solutions_are_distinct(wanted):
    found, _ = solve(queens(6), solutions=wanted, iterations=2000)
    assert len({tuple(values) for values, _ in found}) == len(found) == (wanted or 4)


def test_a_warm_start_is_kept_and_mended():
    model = queens(20)
    ((values, _),), _ = solve(model)
    start = dict(zip(model.variables[:20], values, strict=False))
    found, progress = solve(model, start=start, seed=9)
    assert (found[0][0], progress.iterations) == (values, 0)
    one, other = model.variables[:2]
    found, progress = solve(model, start=start | {one: start[other], other: start[one]}, seed=9)
    assert (len(found), progress.iterations) == (1, 1)


def test_a_run_without_a_solution_restarts_and_says_what_is_violated():
    # In each of the four solutions this sum is at least 9.
    model = queens(6, more="constraint int_lin_le([1,1,1],[q0,q1,q2],8);")
    found, progress = solve(model, iterations=9000)
    assert (found, progress.status) == ([], "unknown")
    assert progress.restarts > 0
    assert progress.most_violated()


def test_a_deadline_ends_the_run():
    deadline = time.monotonic() + 0.3
    _, progress = solve(queens(12, "minimize cost"), deadline=deadline)
    assert progress.status in ("solution", "unknown")
    assert progress.moves >= progress.iterations


def test_domains_of_trillions_under_the_dense_plan():
    model = parse("""
        var 0..4000000000000: x; var 0..4000000000000: y; var 0..9000000000000: z;
        constraint int_lin_le([-3,-5],[x,y],-9000000000001);
        constraint int_lin_le([-5,-3],[x,y],-9000000000001);
        constraint int_lin_eq([1,1,-1],[x,y,z],0);
        solve minimize z;""")
    found, _ = solve(model, iterations=5000, plan="dense")
    assert found[-1][1] < 1.1 * 2_250_000_000_000
