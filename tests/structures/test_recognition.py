"""Recognisers give up on a model that is not theirs before their costly stages."""

from itertools import combinations

import pytest

from vcbls.flatzinc import parse
from vcbls.presolve import simplify
from vcbls.structures import recognition
from vcbls.structures.reading.definitions import Definitions
from vcbls.structures.schedules.recognition import objective

N = 30
PAIRS = list(combinations(range(N), 2))
RING = [f"constraint int_ne(x{k}, x{(k + 1) % N})" for k in range(N)]


def simplified(items, goal="satisfy", values=9):
    names = ",".join(f"x{k}" for k in range(N))
    declared = [f"var 1..{values}: x{k}" for k in range(N)]
    declared += [item for item in items if item.startswith("var")]
    declared.append(f"array [1..{N}] of var int: x :: output_array([1..{N}]) = [{names}]")
    stated = [item for item in items if not item.startswith("var")]
    return simplify(parse(";".join([*declared, *stated, f"solve {goal};"]))).model


def compared(coefs, bound):
    """A Boolean for each pair of decisions, which tests their weighted sum."""
    for i, j in PAIRS:
        yield f"var bool: b{i}_{j} :: output_var"
        yield f"constraint int_lin_le_reif({coefs}, [x{i}, x{j}], {bound}, b{i}_{j})"


FLAGS = ",".join(f"b{i}_{j}" for i, j in PAIRS)
SOME = f"constraint bool_lin_le({[1] * len(PAIRS)}, [{FLAGS}], 200)"
FREE = [f"var 1..9: y{k}" for k in range(N)]
FREE += [f"constraint int_lin_ne([1, 2], [x{k}, y{k}], 9)" for k in range(N)]


@pytest.mark.parametrize(
    ("kind", "items"),
    [
        (recognition.tables, [*RING, *compared([1, 1], 9), SOME]),
        (recognition.tables, [*compared([1, -1], -1), SOME]),
        (recognition.rosters, FREE),
    ],
    ids=["edges among other tests", "pairs in one order", "free variables beside the cells"],
)
def test_no_definitions_are_built(kind, items, monkeypatch):
    model = simplified(items)
    monkeypatch.setattr(Definitions, "__init__", None)
    assert kind.recognise(model, []) is None


def test_a_schedule_is_given_up_at_too_many_costs_of_another_form(monkeypatch):
    machine = f"constraint vcbls_disjunctive(x, {[2] * N})"
    total = f"constraint bool_lin_eq({[1] * len(PAIRS)}, [{FLAGS}], z) :: defines_var(z)"
    model = simplified([machine, *compared([1, 1], 99), "var 0..999: z", total], "minimize z", 99)
    assert len(recognition.scheduling.recognise(model, []).remainder.costs) == len(PAIRS)
    monkeypatch.setattr(objective, "_MOST_LEFT", len(PAIRS) // 2)
    assert recognition.scheduling.recognise(model, []) is None


def test_nothing_is_looked_for_once_the_run_is_over():
    model = simplified(RING)
    assert recognition.recognise(model).structures
    assert not recognition.recognise(model, over=lambda: True).structures
