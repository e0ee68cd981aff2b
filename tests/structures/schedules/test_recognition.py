import itertools
import random
import shutil

import numpy as np
import pytest

from tests.random_models import random_model
from tests.structures.schedules.plain import Case, case, random_schedules
from tests.structures.schedules.statements import (
    FLEXIBLE,
    JOB_SHOP,
    OBJECTIVES,
    OTHERS,
    RULES,
    statement,
    strip_packing,
    with_refusals,
    with_sink,
    without_starts,
)
from vcbls.check import Checker
from vcbls.flatzinc import parse
from vcbls.presolve import Unsatisfiable, simplify
from vcbls.structures.schedules.scheduling import recognise
from vcbls.structures.schedules.shop import shop_form

needs_minizinc = pytest.mark.skipif(
    not shutil.which("minizinc"), reason="MiniZinc is not installed"
)

# Every rule and every objective, each with other resources.
COMBINED = [
    *zip(
        OTHERS,
        itertools.cycle((rule,) for rule in RULES if rule not in ("side", "transport")),
        itertools.cycle(
            name for name in OBJECTIVES if name != "squares" and "mc[" not in OBJECTIVES[name]
        ),
        strict=False,
    ),
    ("machine, pairs", ("transport", "releases"), "bounded tardiness"),
    ("alternative", ("breaks", "deadlines"), "tardiness by cases"),
    ("machine", ("no waiting",), "makespan"),
    ("machine", (), "makespan by machines"),
]


def assert_it_means_what_the_checker_says(stated):
    scheduling, problem = stated.scheduling, stated.scheduling.problem
    assert not scheduling.remainder
    goal, verdicts = stated.simplified.model.objective, set()
    for schedule in random_schedules(problem, 40):
        values = scheduling.values(schedule)
        if values[goal.index] in goal.domain:
            assert problem.allows(schedule) == stated.accepts(values), schedule
            assert not problem.allows(schedule) or problem.cost(schedule) == stated.cost(values)
            verdicts.add(problem.allows(schedule))
    return verdicts


@needs_minizinc
@pytest.mark.parametrize("name", [*JOB_SHOP, *FLEXIBLE])
def test_every_statement_of_a_shop_gives_the_same_shop(name):
    stated, plain = case(name), case("disjunctive" if name in JOB_SHOP else "machine")
    assert assert_it_means_what_the_checker_says(stated) == {False, True}
    forms = [shop_form(x.scheduling.problem, x.scheduling.first) for x in (stated, plain)]
    own, expected = (sorted(sorted(row) for row in form.lengths.tolist()) for form in forms)
    assert own == expected and len(forms[0].gaps) == len(forms[1].gaps)


@needs_minizinc
@pytest.mark.parametrize("parts", COMBINED, ids=str)
def test_rules_and_objectives_combine_with_any_resources(parts):
    assert assert_it_means_what_the_checker_says(case(*parts))


@needs_minizinc
def test_tasks_may_be_left_out():
    assert True in assert_it_means_what_the_checker_says(Case(with_refusals()))


@needs_minizinc
def test_the_parts_of_a_maximum_that_are_ends_stay_a_charge():
    scheduling = case("machine", (), "makespan over loads").scheduling
    assert len(scheduling.problem.charges) == len(scheduling.remainder.costs) == 1


@needs_minizinc
@pytest.mark.parametrize("text", [with_sink, without_starts])
def test_dummy_tasks_and_tasks_without_starts_leave_a_plain_shop(text):
    stated = Case(text())
    assert assert_it_means_what_the_checker_says(stated) == {False, True}
    assert len(shop_form(stated.scheduling.problem, stated.scheduling.first).tasks) == 15


@needs_minizinc
def test_boxes_that_may_turn_are_a_sheet():
    stated = Case(strip_packing(8, 12, turning=True))
    assert assert_it_means_what_the_checker_says(stated) == {False, True}
    assert dict(stated.scheduling.describe(str))["boxes"] == "8"


@needs_minizinc
def test_what_is_not_covered_is_left_and_the_rest_stays():
    scheduling = case("disjunctive", ("side",), "squares").scheduling
    assert len(scheduling.remainder.roots) == 1 and len(scheduling.remainder.costs) == 5
    assert len(scheduling.problem.resources) >= 3 and 0 < scheduling.watched.sum() < 15


@needs_minizinc
def test_a_variable_capacity_is_named_as_an_obstacle():
    text = statement("disjunctive") + "var 2..3: crew; constraint cumulative(s, d, on, 2 * crew);"
    stated = Case(text)
    assert stated.scheduling.remainder and "capacity" in stated.obstacles[0].sentence


@needs_minizinc
@pytest.mark.parametrize("name", ["project", "booleans, implied"])
def test_longer_durations_give_the_same_problem_in_other_units(name):
    small, large = (case(name, scale=scale).scheduling for scale in (1, 60))
    assert len(large.problem.lo) == len(small.problem.lo)
    assert (large.first.start == 60 * small.first.start).all()


@needs_minizinc
def test_a_schedule_is_adopted_from_its_own_values_and_from_any_part_of_them():
    stated, rng = case("alternative"), np.random.default_rng(0)
    scheduling, problem = stated.scheduling, stated.scheduling.problem
    for schedule in filter(problem.allows, random_schedules(problem, 10)):
        values = dict(
            zip(stated.simplified.model.variables, scheduling.values(schedule), strict=True)
        )
        assert np.array_equal(scheduling.adopt(values, rng), schedule)
        part = {var: value + 1 for var, value in values.items() if rng.random() < 0.5}
        assert problem.allows(scheduling.adopt(part, rng))


def test_times_too_large_for_a_kernel_are_left_to_the_walks():
    def read(first):
        starts = "".join(f"var {first}..{first + 99}: {name};" for name in "ab")
        text = starts + "constraint vcbls_disjunctive([a, b], [3, 4]); solve minimize a;"
        return recognise(simplify(parse(text)).model, [])

    assert read(1 << 40) and not read(1 << 55) and not read(-1 << 55)


def test_any_model_is_read_without_an_error_and_without_losing_a_constraint():
    names = ["vcbls_cumulative", "vcbls_disjunctive", "vcbls_disjunctive_strict", "vcbls_diffn"]
    names += ["vcbls_diffn_nonstrict", "int_lin_le", "int_lin_eq", "int_le_reif", "bool_clause"]
    names += ["int_max", "int_times", "array_var_int_element", "int_ne", "int_mod"]
    read = 0
    for seed in range(1500):
        model = random_model(random.Random(seed), names[:5] * 2 + names)
        try:
            simplified = simplify(model)
        except Unsatisfiable:
            continue
        scheduling, goal = recognise(simplified.model, []), simplified.model.objective
        if scheduling is None or scheduling.remainder.roots:
            continue
        for schedule in filter(scheduling.problem.allows, random_schedules(scheduling.problem, 3)):
            values = scheduling.values(schedule)
            if isinstance(goal, int) or values[goal.index] in goal.domain:
                assert Checker(model).accepts(simplified.restore(values)), seed
                read += 1
    assert read > 100
