import shutil

import numpy as np
import pytest

from tests.structures.schedules.plain import Case, case, earliest_starts
from tests.structures.schedules.statements import statement
from vcbls.search.structured.schedules.rivals import searcher_for
from vcbls.search.structured.schedules.shop import ShopSearch
from vcbls.structures.schedules.shop import shop_form

pytestmark = pytest.mark.skipif(not shutil.which("minizinc"), reason="MiniZinc is not installed")


def assert_heads_and_tails_are_longest_paths(search):
    """The arena holds the times of the last step, and the orders after its move."""
    form, c, tasks = search.form, search.cells, range(len(search.form.tasks))
    arena = np.asarray(search.state.arena).tolist()

    def setup(a, b):
        machine = arena[c.machine + a]
        table = search.scheduling.problem.resources[machine].setup
        return 0 if table is None else table[form.places[a, machine], form.places[b, machine]]

    order, length = arena[c.order :][: len(tasks)], arena[c.length :]
    arcs = [*form.gaps.items(), *(((t, arena[c.after + t]), None) for t in tasks)]
    arcs = [(a, b, setup(a, b) if gap is None else gap) for (a, b), gap in arcs if b in tasks]
    assert sorted(order) == list(tasks) and all(order.index(a) < order.index(b) for a, b, _ in arcs)
    assert all(length[t] == form.lengths[t, arena[c.machine + t]] > 0 for t in tasks)
    end, reach = {}, {}
    for t in order:
        end[t] = length[t] + max([form.release[t], *(end[a] + g for a, b, g in arcs if b == t)])
    for t in reversed(order):
        reach[t] = length[t] + max([form.tail[t], *(reach[b] + g for a, b, g in arcs if a == t)])
    search.state = search.kernel(search.shop, search.state, search._settings(1))
    arena = np.asarray(search.state.arena).tolist()
    assert [(arena[c.end + t], arena[c.reach + t]) for t in tasks] == [
        (end[t], reach[t]) for t in tasks
    ]


def assembly():
    """Tasks with several predecessors and successors, and a choice of machine."""
    joins = "constraint forall (j in 2..jobs) (s[j * m - m - 1] + len[j * m - m - 1] <= s[j * m]);"
    return Case(statement("machine", ("releases", "least lags"), size=(6, 4)) + joins)


def set_ups():
    return Case(statement("set-ups, machine").replace("a < b", "job[a] < job[b]"))


@pytest.mark.parametrize("stated", [lambda: case("pairs"), assembly, set_ups])
def test_every_move_keeps_the_orders_acyclic_and_the_times_exact(stated):
    stated = stated()
    scheduling = stated.scheduling
    search = ShopSearch(scheduling, shop_form(scheduling.problem, scheduling.first))
    assert not search.kernel.dispatches_a_loop()
    for seed in range(4):
        search.restart({}, seed)
        for _ in range(150):
            assert_heads_and_tails_are_longest_paths(search)
    search.restart({}, 9)
    search.run(3000, 0.5)
    found, problem = search.found(), stated.scheduling.problem
    assert stated.accepts(found.values()) and stated.cost(found.values()) == found.cost
    assert found.cost <= problem.cost(stated.scheduling.first)
    schedule = search._schedule(search._best)
    assert schedule.start.tolist() == earliest_starts(problem, schedule)


def test_deadlines_are_met_at_the_price_of_the_makespan():
    costs = []
    for rules in ((), ("deadlines",)):
        stated = case("disjunctive", rules, size=(9, 3))
        search = searcher_for(stated.scheduling)
        assert isinstance(search, ShopSearch)
        search.restart({}, 1)
        search.run(5000, 0.5)
        assert not search.found().violation and stated.accepts(search.found().values())
        costs.append(search.found().cost)
    assert costs[0] <= costs[1] < stated.scheduling.problem.cost(stated.scheduling.first)
