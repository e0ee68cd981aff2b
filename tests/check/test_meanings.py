"""The builtins against Gecode, and the quick forms of the meanings against their definitions."""

import itertools
import random
import re
import shutil
import subprocess

import pytest

from tests.random_models import PREDICATES, random_arguments, random_model, solutions, to_flatzinc
from vcbls.check import MEANINGS
from vcbls.model.domain import Domain

# Gecode 6.2 lacks these or, for the order of sets, gives them another meaning.
NOT_IN_GECODE = ("vcbls_", "int_pow", "set_le", "set_lt")


def read_value(text):
    if text in ("true", "false"):
        return int(text == "true")
    numbers = [int(number) for number in re.findall(r"-?\d+", text)]
    if ".." in text:
        return Domain.range(*numbers)
    return Domain.of(numbers) if "{" in text else numbers[0]


@pytest.mark.skipif(not shutil.which("fzn-gecode"), reason="needs Gecode")
@pytest.mark.parametrize("name", [p for p in PREDICATES if not p.startswith(NOT_IN_GECODE)])
def test_builtins_agree_with_gecode(name):
    rng = random.Random(name)
    for _ in range(4):
        model = random_model(rng, [name], sets=True)
        model.sense, model.decisions = "satisfy", []
        for constraint in model.constraints:
            constraint.defines = None
        text = to_flatzinc(model)
        done = subprocess.run(["fzn-gecode", "-a", "-"], input=text, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr + text
        found = set()
        for block in done.stdout.split("----------")[:-1]:
            printed = dict(re.findall(r"(\w+) = (.*);", block))
            found.add(tuple(read_value(printed[var.name]) for var in model.variables))
        assert found == set(map(tuple, solutions(model))), text


@pytest.mark.parametrize(
    ("base", "exponent", "result"),
    [
        *((0, 0, 1), (0, 2, 0), (0, -1, None), (1, -5, 1), (-1, -3, -1), (-1, -2, 1)),
        *((2, -1, 0), (-2, 0, 1), (-2, 1, -2), (-2, 3, -8), (2, 3, 8), (2, 10**18, None)),
    ],
)
def test_powers(base, exponent, result):
    results = [r for r in range(-9, 10) if MEANINGS["int_pow"](base, exponent, r)]
    assert results == ([] if result is None else [result])


def test_sets_are_ordered_as_their_sorted_elements():
    lists = [c for size in range(5) for c in itertools.combinations(range(-1, 3), size)]
    for a, b in itertools.product(lists, repeat=2):
        assert MEANINGS["set_lt"](Domain.of(a), Domain.of(b)) == (a < b)
        assert MEANINGS["set_le"](Domain.of(a), Domain.of(b)) == (a <= b)


def separate(start, size, i, j):
    return start[i] + size[i] <= start[j] or start[j] + size[j] <= start[i]


def pairs(xs):
    return itertools.combinations(range(len(xs)), 2)


DEFINITIONS = {
    "vcbls_cumulative": lambda s, d, r, c: (
        not s
        or all(
            sum(r[i] for i in range(len(s)) if s[i] <= t < s[i] + d[i]) <= c for t in range(-9, 20)
        )
    ),
    "vcbls_disjunctive": lambda s, d: (
        min(d, default=0) >= 0
        and all(0 in (d[i], d[j]) or separate(s, d, i, j) for i, j in pairs(s))
    ),
    "vcbls_disjunctive_strict": lambda s, d: (
        min(d, default=0) >= 0 and all(separate(s, d, i, j) for i, j in pairs(s))
    ),
    "vcbls_diffn": lambda x, y, dx, dy: all(
        separate(x, dx, i, j) or separate(y, dy, i, j) for i, j in pairs(x)
    ),
    "vcbls_diffn_nonstrict": lambda x, y, dx, dy: all(
        0 in (dx[i], dx[j], dy[i], dy[j]) or separate(x, dx, i, j) or separate(y, dy, i, j)
        for i, j in pairs(x)
    ),
}


@pytest.mark.parametrize("name", DEFINITIONS)
def test_sweeps_agree_with_the_definitions(name):
    rng = random.Random(name)
    for _ in range(2000):
        args = random_arguments(rng, name)
        assert MEANINGS[name](*args) == DEFINITIONS[name](*args), args


def test_a_long_horizon_is_not_walked():
    starts, durations = [0, 10**15 - 1], [10**15, 5]
    assert MEANINGS["vcbls_cumulative"](starts, durations, [1, 1], 2)
    assert not MEANINGS["vcbls_cumulative"](starts, durations, [1, 1], 1)
