import shutil

import numpy as np
import pytest

from tests.structures.schedules.plain import Case, case, earliest_starts
from tests.structures.schedules.statements import statement, strip_packing
from vcbls.search.structured.schedules.priorities import ListSearch
from vcbls.search.structured.schedules.rivals import searcher_for
from vcbls.structures.schedules.network import in_order
from vcbls.structures.schedules.problem import Schedule
from vcbls.structures.schedules.serial import build

pytestmark = pytest.mark.skipif(not shutil.which("minizinc"), reason="MiniZinc is not installed")


def wander(stated, search=None, rounds=120):
    """The solutions among its current points, each checked against the model."""
    scheduling = stated.scheduling
    search = search or ListSearch(scheduling)
    assert not search.kernel.dispatches_a_loop()
    search.restart({}, 3)
    search.run(search.layout.traits.members, 0)
    solutions = []
    for k in range(rounds):
        search.run(25, k / rounds)
        schedule = search.schedule(search.state, search.layout.cells.current)
        cost, _, excess, _ = (np.asarray(field)[0] for field in search.state.score)
        values = scheduling.values(schedule)
        assert stated.accepts(values) == (not excess.any())
        if not excess.any():
            assert stated.cost(values) == cost + scheduling.problem.constant
            solutions.append(schedule)
    found = search.found()
    assert stated.accepts(found.values()) and stated.cost(found.values()) == found.cost
    assert len({schedule.start.tobytes() for schedule in solutions}) > 3
    return solutions, found.cost


def test_starts_on_machines_are_longest_paths():
    stated = case("set-ups, machine", ("transport", "releases", "shifts"), "tardiness")
    for schedule in wander(stated)[0]:
        assert schedule.start.tolist() == earliest_starts(stated.scheduling.problem, schedule)


@pytest.mark.parametrize("parts", [("shortage", ("breaks",)), ("modes", (), "both")], ids=str)
def test_starts_on_resources_are_those_of_the_plain_serial_scheme(parts):
    problem = case(*parts).scheduling.problem
    for start, mode in wander(case(*parts))[0]:
        assert (build(problem, in_order(problem, start.tolist()), mode).start == start).all()


def test_both_kinds_of_list_meet_maximal_lags():
    stated = case("disjunctive", ("most lags",))
    rivals = searcher_for(stated.scheduling)
    costs = [wander(stated, search)[1] for search in rivals.rivals]
    rivals.restart({}, 1)
    for k in range(10):
        rivals.run(500, k / 10)
    assert stated.accepts(rivals.found().values()) and rivals.found().cost <= 1.05 * min(costs)


def test_pushing_postpones_tasks_that_would_be_early():
    stated = case("disjunctive", (), "earliness")
    problem, (solutions, cost) = stated.scheduling.problem, wander(stated)
    soonest = [Schedule(np.array(earliest_starts(problem, s)), s.mode) for s in solutions]
    assert cost < min(map(problem.cost, soonest))


def test_the_rest_is_judged_and_may_hold_a_start_back():
    wander(case("disjunctive", ("side",), "squares"))


def test_a_rest_that_never_binds_does_not_cool_the_search():
    scales = []
    for rule in ("", "constraint s[3] + s[6] + s[9] <= 2 * H;"):
        search = ListSearch(Case(statement("disjunctive", size=(8, 5)) + rule).scheduling)
        scales.append(0)
        for seed in range(6):
            search.restart({}, seed)
            search.run(20_000, 0.3)
            scales[-1] += float(np.asarray(search.state.scale))
    assert search.scheduling.remainder and 0.7 < scales[1] / scales[0] < 1.4


def test_a_free_variable_of_the_rest_keeps_out_of_its_holes():
    rule = "var {1, 9}: k; var 2..5: j; constraint all_different([k, j, s[1]]);"
    stated = Case(statement("disjunctive") + rule)
    search = ListSearch(stated.scheduling)
    for seed in range(20):
        search.restart({}, seed)
        search.run(300, 0.5)
        assert not search.found().violation and stated.accepts(search.found().values())


def test_boxes_never_overlap_and_pack_closer_than_at_first():
    stated = Case(strip_packing(14, 16, turning=True))
    assert wander(stated)[1] < stated.scheduling.problem.cost(stated.scheduling.first)


def test_memory_and_results_do_not_follow_the_horizon():
    searches = [ListSearch(case("project", scale=scale).scheduling) for scale in (1, 60)]
    assert searches[0].kernel.path == searches[1].kernel.path
    for search in searches:
        search.restart({}, 1)
        search.run(3000, 0.5)
    assert searches[1].found().cost == 60 * searches[0].found().cost
