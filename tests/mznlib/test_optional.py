"""The decompositions for optional tasks, against the meanings that MiniZinc documents."""

import itertools

import pytest

from tests.mznlib.cases import Case
from tests.mznlib.test_library import by_checker, flatten, pytestmark  # noqa: F401
from vcbls.model.domain import Domain
from vcbls.model.model import Var


def apart(tasks):
    return all(s + d <= t or t + e <= s for (s, d), (t, e) in itertools.combinations(tasks, 2))


def spans(whole, tasks):
    if not tasks:
        return whole == (None, 0)
    first = min(s for s, _ in tasks)
    return whole == (first, max(s + d for s, d in tasks) - first)


def present(*tasks):
    return [task for task in tasks if task[0] is not None]


# Each meaning takes three tasks: a start, which is None if the task is absent, and a duration.
MEANINGS = {
    "disjunctive({s}, {d})": lambda *ts: apart([t for t in present(*ts) if t[1]]),
    "disjunctive_strict({s}, {d})": lambda *ts: apart(present(*ts)),
    "cumulative({s}, {d}, [2, 1, 2], 3)": lambda a, _, c: apart([t for t in present(a, c) if t[1]]),
    "span({s}[1], {d}[1], {s}[2..3], {d}[2..3])": lambda a, *ts: spans(a, present(*ts)),
    "alternative({s}[1], {d}[1], {s}[2..3], {d}[2..3])": lambda a, *ts: (
        len(present(*ts)) < 2 and spans(a, present(*ts))
    ),
}


@pytest.mark.parametrize("first", [0, 1])
def test_globals_on_optional_tasks_mean_what_they_should(flatten, first):  # noqa: F811
    """MiniZinc encodes absence in another way where 0 is no start."""
    cases, absent = [], first - 1
    for k, call in enumerate(MEANINGS):
        starts = [Var(0, f"s{k}_{i}", "int", Domain.range(absent, first + 1)) for i in range(3)]
        durations = [Var(0, f"d{k}_{i}", "int", Domain.range(0, 2)) for i in range(3)]
        ties = "".join(
            f"constraint (o[{i}] default {absent}) = {s.name};" for i, s in enumerate(starts, 1)
        )
        call = call.format(s="o", d=f"[{', '.join(d.name for d in durations)}]")
        text = f"let {{ array [1..3] of var opt {first}..{first + 1}: o; {ties} }} in {call}"
        cases.append(Case(text, starts + durations))
    for case, meaning, found in zip(
        cases, MEANINGS.values(), by_checker(flatten, cases), strict=True
    ):
        expected = {
            row
            for row in itertools.product(*(var.domain for var in case.variables))
            if meaning(
                *((None if s == absent else s, d) for s, d in zip(row[:3], row[3:], strict=True))
            )
        }
        assert found == expected, case
