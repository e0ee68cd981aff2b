import random
from collections import Counter
from math import gcd

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.presolve.helpers import SEEDS, examples, simplify_text, widen
from tests.random_models import (
    PREDICATES,
    SET_PREDICATES,
    assignments,
    random_model,
    solutions,
    to_flatzinc,
)
from vcbls.check import Checker
from vcbls.errors import VcblsError
from vcbls.model.domain import UNBOUNDED, Domain
from vcbls.model.model import Var
from vcbls.presolve import Unsatisfiable, simplified, simplify


def distinct_variables(terms):
    return all(isinstance(term, Var) for term in terms) and 0 < len(terms) == len(set(terms))


def in_normal_form(name, args):
    if name.startswith("vcbls_"):
        return not name.endswith("_reif") or args[-1] != 1
    if name.endswith("_reif") or name == "array_bool_and":
        *args, flag = args
        if not isinstance(flag, Var):
            return False
    match name.removesuffix("_reif"):
        case "int_lin_eq" | "int_lin_ne" | "int_lin_le":
            return distinct_variables(args[1]) and all(args[0]) and gcd(*args[0]) == 1
        case "bool_clause" | "array_bool_and":
            return distinct_variables(sum(args, ()))
        case "array_bool_xor":
            return distinct_variables(args[0][:-1] if args[0][-1] == 1 else args[0])
        case "set_in":
            return name == "set_in_reif" and isinstance(args[0], Var)
        case "array_int_element" | "array_var_int_element":
            return args[0].domain.lo >= 1 and args[0].domain.hi <= len(args[1])
    return name.removeprefix("array_").removeprefix("int_") in (
        *("times", "div", "mod", "pow", "abs", "maximum", "minimum"),
    )


def check_form(model):
    assert [var.index for var in model.variables] == list(range(len(model.variables)))
    assert all(var.kind != "set" and var.domain.size > 1 for var in model.variables)
    for constraint in model.constraints:
        assert in_normal_form(constraint.name, constraint.args), constraint


def variables_of(constraint):
    terms = (t for arg in constraint.args for t in (arg if isinstance(arg, tuple) else (arg,)))
    return [term for term in terms if isinstance(term, Var)]


def backtrack(model):
    """Every solution. Expanded sets have too many variables to try all assignments."""
    due = [[] for _ in range(len(model.variables) + 1)]
    for constraint in model.constraints:
        due[max((x.index + 1 for x in variables_of(constraint)), default=0)].append(constraint)
    partial = [[]]
    for depth, constraints in enumerate(due):
        if depth:
            partial = [[*head, v] for head in partial for v in model.variables[depth - 1].domain]
        checker = Checker(type(model)(model.variables[:depth], constraints))
        partial = list(filter(checker.accepts, partial))
    return partial


def check_same_solutions(model):
    text, expected = to_flatzinc(model), solutions(model)
    try:
        result = simplify(model)
    except Unsatisfiable:
        assert not expected, text
        return
    assert to_flatzinc(model) == text
    check_form(result.model)
    found = backtrack(result.model)
    restored = Counter(tuple(result.restore(values)) for values in found)
    assert restored == Counter(map(tuple, expected)), text
    for values in found[:3]:
        original = result.restore(values)
        projected = result.project(dict(zip(model.variables, original, strict=True)))
        assert all(values[var.index] == value for var, value in projected.items())
        goal, image = model.objective, result.model.objective
        assert (original[goal.index] if isinstance(goal, Var) else goal) == (
            values[image.index] if isinstance(image, Var) else image
        )


@pytest.mark.parametrize("name", PREDICATES)
def test_each_predicate_keeps_its_solutions(name):
    rng = random.Random(name)
    for _ in range(8):
        sets = name in SET_PREDICATES or name.startswith("set_in")
        check_same_solutions(random_model(rng, [name], sets))


@examples(150)
@given(SEEDS, st.booleans())
def test_mixed_models_keep_their_solutions(seed, sets):
    check_same_solutions(random_model(random.Random(seed), sets=sets))


@examples(150)
@given(SEEDS, st.sampled_from([-1, 10, 30, 100]))
def test_solutions_are_kept_wherever_the_work_cap_falls(seed, cap):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simplified, "BASE_WORK", cap)
        patch.setattr(simplified, "WORK_PER_CONSTRAINT", 0)
        check_same_solutions(random_model(random.Random(seed)))


@examples(150)
@given(SEEDS)
def test_huge_and_unbounded_domains_keep_the_solutions_near_zero(seed):
    rng = random.Random(seed)
    narrow = random_model(rng)
    wide = widen(narrow, rng)
    expected = solutions(narrow)
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(simplified, "BASE_WORK", 5000)
            result = simplify(wide)
    except (Unsatisfiable, VcblsError):
        assert not expected
        return
    check_form(result.model)
    checker, found = Checker(result.model), []
    for values in assignments(narrow):
        projected = result.project(dict(zip(wide.variables, values, strict=True)))
        image = [projected[var] for var in result.model.variables]
        if result.restore(image) == values and checker.accepts(image):
            found.append(values)
    assert found == expected


def test_unbounded_variables_get_only_the_bounds_that_are_implied():
    model, result = simplify_text(
        *("var 1..3: x", "var int: y", "var int: z", "var int: u", "var int: v"),
        "constraint int_lin_eq([2, 1, -1], [x, z, y], 0)",
        "constraint int_times(x, x, z)",
        "constraint int_lin_eq([1000, -1, 1], [u, v, x], 0)",
    )
    _, y, z, u, v = (result.image(var).domain for var in model.variables)
    assert (y.lo, y.hi, z.lo, z.hi) == (3, 15, 1, 9)
    assert u == v == UNBOUNDED


def test_slow_convergence_stops_at_the_cap():
    _, result = simplify_text(
        *("var 0..4000000000000: x", "var 0..4000000000000: y"),
        *("constraint int_lt(x, y)", "constraint int_lt(y, x)"),
    )
    assert result.statistics["work cap reached"]
    assert len(result.model.constraints) == 2


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("gap", [0, 1])
def test_a_long_chain_reaches_its_fixpoint_in_either_order(step, gap):
    n = 5000
    links = [f"constraint int_lin_eq([1, -1], [x{i + 1}, x{i}], {gap})" for i in range(n)]
    model, result = simplify_text(*(f"var 0..1000000: x{i}" for i in range(n + 1)), *links[::step])
    assert not result.statistics["work cap reached"]
    assert result.image(model.variables[0]).domain == Domain.range(0, 1000000 - gap * n)
    assert len(result.model.variables) == 1 + gap * n


def test_a_value_beyond_64_bits_is_refused_by_name():
    with pytest.raises(VcblsError, match="variable big "):
        simplify_text("var 100..200: x", "var int: big", "constraint int_pow(2, x, big)")


@pytest.mark.parametrize("universe", ["int", "1..4000000000000"])
def test_a_set_over_too_many_elements_is_refused_by_name(universe):
    with pytest.raises(VcblsError, match="set variable chosen "):
        simplify_text(f"var set of {universe}: chosen")


def test_a_huge_constant_set_is_not_expanded():
    _, result = simplify_text(
        "var set of 0..2: s",
        "constraint set_subset(s, 1..4000000000000)",
        "constraint set_lt(1..4000000000000, s)",
    )
    assert [result.restore(values) for values in solutions(result.model)] == [[Domain.of([2])]]


def test_aliases_merge_and_hints_are_carried_over():
    model, result = simplify_text(
        *("var 0..9: x", "var 0..9: y", "var bool: b :: var_is_introduced", "var 0..5: i"),
        *("var 4..4: k", "var set of 1..2: s", "array [1..3] of var int: a = [x, k, y]"),
        "constraint bool2int(b, i)",
        "constraint int_le_reif(x, y, b) :: defines_var(b)",
        solve="solve :: seq_search([int_search(a, input_order, indomain_min, complete),"
        " warm_start([x, k], [7, 4]), warm_start([s], [{2}])]) maximize i",
    )
    x, y, b, i, k = map(result.image, model.variables[:5])
    (constraint,) = result.model.constraints
    assert (b.name, b.kind, b.introduced, k) == ("i", "bool", False, 4)
    assert b is i is result.model.objective is constraint.defines
    assert constraint.line == model.constraints[1].line
    assert result.model.decisions == [x, y]
    assert result.model.arrays[0] == (x, y)
    assert list(result.model.warm_start.values()) == [7, 0, 1]


def test_probing_finds_what_propagation_alone_does_not():
    model, result = simplify_text(
        *("var bool: a", "var bool: b"),
        *("constraint bool_clause([a, b], [])", "constraint bool_clause([a], [b])"),
    )
    assert result.image(model.variables[0]) == 1
    assert result.statistics["values removed by probing"] == 1
    assert not result.model.constraints
