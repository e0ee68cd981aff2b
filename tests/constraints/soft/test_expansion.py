"""The expansion of `vcbls_violation`, against the checker's own meaning and worked examples."""

import random
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import vcbls
from tests.random_models import assignments, random_model
from tests.search.judging import solve
from vcbls.check import MEANINGS, Checker
from vcbls.check.violations import miscounted
from vcbls.constraints.soft.expansion import _COMPARISONS, _CONNECTIVES, Request, expand
from vcbls.constraints.soft.measures import MEASURES
from vcbls.errors import VcblsError
from vcbls.flatzinc import parse
from vcbls.model.domain import BOOLEAN, UNBOUNDED
from vcbls.model.model import Constraint, Var

needs_minizinc = pytest.mark.skipif(not shutil.which("minizinc"), reason="needs MiniZinc")

FUNCTIONS = {
    "int_lin_eq": lambda cs, xs, c: sum(map(int.__mul__, cs, xs[:-1])) - c,
    "int_abs": lambda x, _: abs(x),
    "int_times": lambda x, y, _: x * y,
    "int_eq": lambda x, _: x,
    "array_int_maximum": lambda _, xs: max(xs),
    "array_int_minimum": lambda _, xs: min(xs),
    "vcbls_nvalue": lambda _, xs: len(set(xs)),
}


def new(model, kind, domain):
    model.variables.append(Var(len(model.variables), f"v{len(model.variables)}", kind, domain))
    return model.variables[-1]


def softened(rng, names):
    """Random constraints under random connectives, and the model of the free variables alone."""
    model = random_model(rng, names)
    free = replace(model, variables=list(model.variables), constraints=[])
    booleans = [0, 1]

    def define(name, *args):
        booleans.append(var := new(model, "bool", BOOLEAN))
        model.constraints.append(Constraint(name, (*args, var), var))

    atoms, model.constraints = model.constraints, []
    for atom in atoms:
        define(atom.name, *atom.args[:-1])
    for name in rng.choices(sorted(_CONNECTIVES), k=3):
        some = [tuple(rng.choices(booleans, k=rng.randint(0, 3))) for _ in range(2)]
        arrays = {"array_bool_and": 1, "array_bool_or": 1, "bool_clause_reif": 2}.get(name)
        scalars = rng.choices(booleans, k=1 if name in ("bool_not", "bool_eq") else 2)
        define(name, *(some[:arrays] if arrays else scalars))
    expand(model, [Request(b, new(model, "int", UNBOUNDED), 0) for b in booleans])
    return model, free


def completed(model, given):
    """Each constraint of a softened model computes its result from those before it."""
    values = [*given, *[0] * (len(model.variables) - len(given))]

    def value(arg):
        if isinstance(arg, tuple):
            return [*map(value, arg)]
        return values[arg.index] if isinstance(arg, Var) else arg

    for constraint in model.constraints:
        name, args = constraint.name, value(constraint.args)
        if name == "vcbls_sort":
            for var, x in zip(constraint.args[1], sorted(args[0]), strict=True):
                values[var.index] = x
        elif name in FUNCTIONS:
            values[constraint.defines.index] = FUNCTIONS[name](*args)
        else:
            values[constraint.defines.index] = int(bool(MEANINGS[name](*args[:-1], 1)))
    return values


@pytest.mark.parametrize("name", sorted({*MEASURES, *_COMPARISONS, "vcbls_lex_less_reif"}))
def test_the_expansion_is_total_and_computes_what_the_checker_does(name):
    largest = 0
    for seed in range(25):
        rng = random.Random(seed)
        model, free = softened(rng, [name])
        checker, every = Checker(model), list(assignments(free))
        for given in rng.sample(every, min(len(every), 6)):
            values = completed(model, given)
            assert checker.violated(values) == []
            for formula, violation in model.soft.violations[2:]:
                assert (values[violation.index] == 0) == values[formula.index]
                largest = max(largest, values[violation.index])
    assert largest > 1


def test_whole_runs_prove_the_least_violation():
    for seed, name in enumerate(sorted({*MEASURES, *_COMPARISONS})[::2]):
        model, free = softened(random.Random(seed), [name])
        goal = model.soft.violations[2][1]
        model.sense, model.objective = ("minimize", "maximize")[seed % 2], goal
        reached = [completed(model, given)[goal.index] for given in assignments(free)]
        found, progress, _ = solve(model, iterations=50_000)
        if reached:
            assert (found[-1][1], progress.status) == ((min, max)[seed % 2](reached), "optimal")


def test_the_checker_does_not_rely_on_the_expansion():
    model = parse(
        "var 0..9: x; var bool: b; var int: v; constraint vcbls_graded(b, v);"
        "constraint int_le_reif(x, 3, b); solve satisfy;"
    )
    model.constraints[1:], model.variables[3:] = [], []
    assert [v for v in range(9) if Checker(model).accepts([7, 0, v])] == [4]
    assert [fault.name for fault in Checker(model).violated([7, 0, 1])] == ["vcbls_violation"]


def test_deep_and_circular_definitions():
    text = "var 0..9: x; var int: v;" + "".join(f"var bool: b{k};" for k in range(3001))
    text += "constraint vcbls_graded(b3000, v);"
    text += "".join(
        f"constraint bool_not(b{k}, b{k + 1}) :: defines_var(b{k + 1});" for k in range(3000)
    )
    for last, violation in (("int_le_reif(x, 3, b0)", 4), ("bool_or(b3000, false, b0)", 1)):
        model = parse(f"{text} constraint {last}; solve satisfy;")
        assert not list(miscounted(model.soft, [7, violation, *(k % 2 for k in range(3001))]))


def test_wrong_arguments_are_refused():
    with pytest.raises(VcblsError, match="argument 1 of vcbls_graded must be of type var bool"):
        parse("var 0..9: x; constraint vcbls_graded(x, x); solve satisfy;")


WORKED = {  # at x = [2, 2, 2, 7]
    "x[1] + x[4] <= 5": 4,
    "x[4] < x[1]": 6,
    "x[1] = x[4]": 5,
    "x[1] != x[2]": 1,
    "x[1] <= x[4]": 0,
    "x[4] in {1, 2, 4}": 3,
    "not (x[1] <= x[4])": 6,
    r"x[1] >= 5 /\ x[4] <= 5": 5,
    r"x[1] >= 5 \/ x[4] <= 5": 2,
    "x[4] >= 4 -> x[1] >= 8": 4,
    "x[4] >= 4 <-> x[1] >= 5": 3,
    "x[1] > 20": 1,
    "count(x, 2) <= 1": 2,
    "all_different(x)": 2,
    "global_cardinality(x, [2, 3], [1, 2])": 4,
    "disjunctive(x, [2, 3, 4, 1])": 7,
    "cumulative(x, [2, 3, 6, 2], [2, 2, 2, 1], 4)": 6,
    "table(x, [| 1, 2, 3, 7 | 4, 4, 4, 7 |])": 2,
    "strictly_increasing(x)": 2,
}


@needs_minizinc
def test_the_documented_measures_through_minizinc():
    calls = ", ".join(f"vcbls_violation({constraint})" for constraint in WORKED)
    model = vcbls.loads(
        'include "globals.mzn"; include "vcbls.mzn"; array [1..4] of var 0..9: x;'
        f"array [1..{len(WORKED)}] of var int: v; constraint v = [{calls}];"
        # This fixes x, but not so that MiniZinc sees it.
        "constraint 1000 * x[1] + 100 * x[2] + 10 * x[3] + x[4] = 2227;"
    )
    assert dict(zip(WORKED, vcbls.solve(model)["v"].tolist(), strict=True)) == WORKED


@needs_minizinc
def test_the_example_roster():
    model = vcbls.load(Path(__file__).parents[3] / "examples" / "ward.mzn")
    result = vcbls.solve(model, iterations=1500)
    days = result["shift"].T.tolist()
    missing = [n - day.count(shift) for day in days for shift, n in enumerate((2, 2, 1), 1)]
    assert result.goals[:3] == (result["unstaffed"], result["strain"], result["granted"])
    assert result.statistics["goal1"] == sum(max(n, 0) for n in missing)
