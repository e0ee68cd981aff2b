"""Every statement of one roster gives the same automata, counters and covers."""

import functools
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.structures.rosters import statements as plain
from tests.structures.rosters.statements import COUNTS, COVER, MATRIX, PLAIN, SAME, read
from vcbls.check import Checker
from vcbls.structures.rosters import limits
from vcbls.structures.rosters.recognition import recognise
from vcbls.structures.rosters.sums import Sums, value_of


@functools.cache
def legal_rows():
    rows = [row for row in product(range(3), repeat=plain.DAYS) if plain.allows_counts(row)]
    return sorted(sum(plain.allows_sequence(row, n) for row in rows) for n in range(1, 7))


def legal_paths(roster, row):
    automata = roster.automata
    paths = [(automata.layer_start[row, 0], 0)]
    for _ in range(plain.DAYS):
        paths = [
            (automata.target[arc], yields + automata.yields[arc])
            for node, yields in paths
            for arc in range(*automata.arc_start[node : node + 2])
        ]
    counters = list(enumerate(roster.counters[row], 1))
    return sum(all(total.allowed[yields[k]] for k, total in counters) for _, yields in paths)


@pytest.mark.parametrize("name", SAME)
def test_the_automata_and_counters_allow_exactly_the_legal_rows(name):
    roster = read(SAME[name])[2]
    assert roster.feed.shape == (plain.ROWS, 2, 3, plain.DAYS)
    assert not roster.remainder
    assert sorted(legal_paths(roster, row) for row in range(plain.ROWS)) == legal_rows()


@pytest.mark.parametrize("name", SAME)
@settings(max_examples=15, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**31 - 1))
def test_any_paths_cost_what_the_model_says_and_can_be_adopted(name, seed):
    model, simplified, roster = read(SAME[name])
    rng = np.random.default_rng(seed)
    path = roster.adopt({}, rng)
    values = roster.values(path, None)
    rows = plain.shifts(model, simplified.restore(values))
    assert all(plain.allows_sequence(row, n) for n, row in enumerate(rows, 1))
    yields, cover = roster.tally(path)
    cost = roster.constant + yields[:, 0].sum()
    for totals, levels in ((roster.covers, cover.T), (roster.counters, yields[:, 1:])):
        cost += sum(
            t.cost[levels[i, k]] for i, each in enumerate(totals) for k, t in enumerate(each)
        )
    assert cost == plain.cost(rows)
    assert (
        roster.adopt(dict(zip(simplified.model.variables, values, strict=True)), rng) == path
    ).all()


@pytest.mark.parametrize(
    "text",
    [
        MATRIX + COUNTS + COVER + "solve minimize total;",  # no rule on sequences
        MATRIX + plain.SEQUENCES + COUNTS + "solve minimize wishes;",  # no covers
        MATRIX + plain.SEQUENCES + "constraint forall (d in D) (sum(x[.., d]) = 4); solve satisfy;",
    ],
    ids=["no sequences", "no covers", "columns that count nothing"],
)
def test_other_matrices_are_left_to_the_walks(text):
    assert read(text)[2] is None


@pytest.mark.parametrize("limit", ["MOST_ENTRIES", "MOST_NODES", "MOST_OPTIONS", "LARGEST_COST"])
def test_a_roster_beyond_a_limit_is_left_to_the_walks(limit, monkeypatch):
    simplified = read(SAME["matrix"])[1]
    monkeypatch.setattr(limits, limit, 2)
    assert recognise(simplified.model, []) is None


def test_a_rule_on_two_whole_rows_does_not_hide_them():
    roster = read(PLAIN + "constraint sum(x[1..2, ..]) <= 13; solve minimize total;")[2]
    assert roster.feed.shape == (plain.ROWS, 2, 3, plain.DAYS)
    assert roster.remainder


def test_cells_that_are_stated_pair_by_pair_are_told_from_successions():
    """Row 1 has one shift only, and around its leave the days exclude each other too."""
    model, simplified, roster = read("""array [N, D, 1..4] of var 0..1: x;
    constraint forall (n in N, d in 1..8, s, t in 1..4 where t < s) (
      x[n, d, s] + x[n, d + 1, t] <= 1);
    constraint forall (n in N, d in D, s, t in 1..4 where t < s) (x[n, d, s] + x[n, d, t] <= 1);
    constraint sum(x[1, .., 2..4]) = 0 /\\ x[1, 5, 1] = 0;
    constraint forall (n in N, d in 1..6) (sum(x[n, d..d + 3, ..]) <= 3);
    constraint forall (n in N, d in 2..8) (
      sum(x[n, d - 1, ..]) + sum(x[n, d + 1, ..]) - sum(x[n, d, ..]) <= 1);
    solve minimize sum (d in D, s in 1..4) (abs(sum(x[.., d, s]) - 1));""")
    assert roster.feed.shape == (plain.ROWS, 4, 5, plain.DAYS)
    assert not roster.remainder
    rng = np.random.default_rng(0)
    for _ in range(20):
        values = roster.values(roster.adopt({}, rng), None)
        assert Checker(model).accepts(simplified.restore(values))


TABLES = st.tuples(*[st.integers(-4, 4)] * 3)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(-3, 3), st.integers(0, 2), TABLES), min_size=2, max_size=6))
def test_forms_mean_what_they_were_made_from(terms):
    sums = Sums([3, 3, 3])
    weighted = [(coef, (sums.cells[cell], table)) for coef, cell, table in terms]
    inner = sums.linear(weighted[1:], 5)
    outer = sums.linear([(-2, inner), weighted[0]])
    joint = sums.joint([weighted[0][1], inner], lambda pair: pair[0] * pair[1])
    assert sums.linear([(-coef, form) for coef, form in weighted[:0:-1]])[0] is inner[0]
    for options in product(range(3), repeat=3):
        first, *others = (table[options[cell]] for _, cell, table in terms)
        value = 5 + sum(term[0] * entry for term, entry in zip(terms[1:], others, strict=True))
        found = [value_of(form, options, {}) for form in (inner, outer, joint)]
        assert found == [value, terms[0][0] * first - 2 * value, first * value]
