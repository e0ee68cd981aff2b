"""One small roster, stated in several ways, and its meaning in plain Python. 0 is a free day."""

import functools
import re
import tempfile
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from vcbls.flatzinc import parse
from vcbls.minizinc import flatten
from vcbls.presolve import simplify
from vcbls.structures.rosters.recognition import recognise

ROWS, DAYS = 6, 9
DATA = """include "globals.mzn"; set of int: N = 1..6; set of int: D = 1..9; set of int: S = 1..2;
function int: wish(int: n, int: d, int: s) = (n * d + 3 * s + n) mod 4;
function int: need(int: d, int: s) = 1 + (d + s) mod 2;
"""


def allows_sequence(row, n):
    """Row n has leave on day n + 1, no early shift after a late one, and runs of 2 to 4 days."""
    runs = [(works, len(list(days))) for works, days in groupby(s > 0 for s in row)]
    return (
        row[n] == 0
        and (2, 1) not in pairwise(row)
        and all(length <= 4 for works, length in runs if works)
        and all(length >= 2 for works, length in runs[1:-1] if works)
    )


def allows_counts(row):
    return 6 <= sum(row) <= 8 and row.count(2) <= 2


def wishes(row, n):
    return sum((n * d + 3 * s + n) % 4 for d, s in enumerate(row, 1) if s)


def cost(roster):
    total = sum(wishes(row, n) for n, row in enumerate(roster, 1))
    for d, column in enumerate(zip(*roster, strict=True), 1):
        for s in (1, 2):
            spare = column.count(s) - 1 - (d + s) % 2
            total += max(spare, -20 * spare)
    return total


def _integers(declaration, x):
    return f"""{declaration}
    function var int: X(int: n, int: d) = {x};
    constraint forall (n in N) (X(n, n + 1) = 0);
    var int: wishes = sum (n in N, d in D, s in S) (wish(n, d, s) * (X(n, d) = s));
    """


def _booleans(declaration, x):
    return f"""{declaration}
    function var int: X(int: n, int: d, int: s) = {x};
    function var int: W(int: n, int: d) = X(n, d, 1) + X(n, d, 2);
    constraint forall (n in N, d in 1..8) (X(n, d, 2) + X(n, d + 1, 1) <= 1);
    constraint forall (n in N) (W(n, n + 1) = 0 /\\ sum (d in D) (X(n, d, 2)) <= 2);
    constraint forall (n in N) (sum (d in D, s in S) (s * X(n, d, s)) in 6..8);
    constraint forall (n in N, d in 1..5) (sum (e in d..d + 4) (W(n, e)) <= 4);
    constraint forall (n in N, d in 2..8) (W(n, d) <= W(n, d - 1) + W(n, d + 1));
    var int: wishes = sum (n in N, d in D, s in S) (wish(n, d, s) * X(n, d, s));
    array [D, S] of var 0..6: under; array [D, S] of var 0..6: over;
    solve minimize wishes + 20 * sum(under) + sum(over);
    """


MATRIX = _integers("array [N, D] of var 0..2: x;", "x[n, d]")
SEQUENCES = """
constraint forall (n in N) (sliding_sum(0, 4, 5, [X(n, d) > 0 | d in D]));
constraint forall (n in N, d in 2..8) (X(n, d) > 0 -> X(n, d - 1) > 0 \\/ X(n, d + 1) > 0);
constraint forall (n in N, d in 1..8) (X(n, d) = 2 -> X(n, d + 1) != 1);
"""
COUNTS = "constraint forall (n in N) (sum(x[n, ..]) in 6..8 /\\ count(x[n, ..], 2) <= 2);"
COVER = """var int: total = wishes + sum (d in D, s in S) (
  let { var int: spare = count(x[.., d], s) - need(d, s) } in max(spare, -20 * spare));
"""
PLAIN = MATRIX + SEQUENCES + COUNTS + COVER
SLACKS = """constraint forall (d in D, s in S) (
  sum (n in N) (X(n, d, s)) + under[d, s] - over[d, s] = need(d, s));"""
AT_MOST_ONE = "constraint forall (n in N, d in D) (W(n, d) <= 1);"

SAME = {
    "matrix": PLAIN + "solve minimize total;",
    "transposed": _integers("array [D, N] of var 0..2: x;", "x[d, n]")
    + """array [N, S] of var 0..9: c; array [D, S] of var 0..6: p;
    constraint forall (n in N) (regular([1 + (x[d, n] > 0) | d in D], 7, 2,
      [| 2,7 | 2,3 | 0,4 | 2,5 | 2,6 | 2,0 | 2,4 |], 1, 1..7));
    constraint forall (n in N, d in 1..8) (
      table([x[d, n], x[d + 1, n]], [| 0,0 | 0,1 | 0,2 | 1,0 | 1,1 | 1,2 | 2,0 | 2,2 |]));
    constraint forall (n in N) (global_cardinality(x[.., n], [1, 2], c[n, ..]));
    constraint forall (n in N) (c[n, 2] <= 2 /\\ c[n, 1] + 2 * c[n, 2] in 6..8);
    constraint forall (d in D) (global_cardinality(x[d, ..], [1, 2], p[d, ..]));
    solve minimize wishes + sum (d in D, s in S) (
      if p[d, s] < need(d, s) then 20 * (need(d, s) - p[d, s]) else p[d, s] - need(d, s) endif);
    """,
    "cube": _booleans("array [N, D, S] of var 0..1: x;", "x[n, d, s]") + AT_MOST_ONE + SLACKS,
    "shifts first": _booleans("array [S, N, D] of var bool: x;", "x[s, n, d]")
    + AT_MOST_ONE
    + SLACKS,
    "one hot": _booleans("array [D, N, 0..2] of var bool: x;", "x[d, n, s]")
    + """constraint forall (n in N, d in D) (sum(x[d, n, ..]) = 1);
    constraint forall (d in D, s in S) (under[d, s] >= need(d, s) - sum(x[d, .., s])
      /\\ over[d, s] >= sum(x[d, .., s]) - need(d, s));""",
}
OTHERS = {
    "hard covers": MATRIX
    + SEQUENCES
    + """constraint forall (d in D) (global_cardinality(x[.., d], [1, 2], [2, 1], [3, 1]));
    solve satisfy;""",
    "soft rules": MATRIX
    + COUNTS
    + """constraint forall (d in D) (x[1, d] != x[2, d] /\\ among(x[.., d], S) >= 3);
    solve maximize wishes - sum (d in D) (pow(count(x[.., d], 1) - 2, 2))
      - sum (n in N, d in 2..8) (5 * (x[n, d] != x[n, d - 1] /\\ x[n, d] != x[n, d + 1]))
      - sum (n in N) (3 * abs(count(x[n, ..], 0) - 3));""",
    "remainder": PLAIN
    + """var 0..9: fewest; constraint forall (n in N) (fewest <= count(x[n, ..], 1));
    constraint count(array1d(x), 2) <= 7 /\\ (x[1, 5] = 1 -> x[2, 6] = 1);
    solve minimize total - 7 * fewest;""",
}
OTHERS["wide remainder"] = OTHERS["remainder"].replace("7 * fewest", "7000000000 * fewest")


@functools.cache
def read(text):
    """The model, its simplification, and the roster in that."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model.mzn")).write_text(DATA + text)
        model = parse(flatten(path).flatzinc)
    # Newer versions of MiniZinc drop the name and the shape of an output.
    if text in SAME.values():
        declared = re.search(r"array \[([^]]*)\] of var [\w.]+: x;", text)
        x = max(model.outputs, key=lambda output: len(output.terms))
        sizes = {"N": ROWS, "D": DAYS, "S": 2, "0..2": 3}
        x.name, x.index_sets = "x", tuple((1, sizes[name]) for name in declared[1].split(", "))
    simplified = simplify(model)
    return model, simplified, recognise(simplified.model, [])


def shifts(model, values):
    """[rows][days] from the values of any of the statements in `SAME`."""
    output = next(output for output in model.outputs if output.name == "x")
    sizes = [hi - lo + 1 for lo, hi in output.index_sets]
    x = np.reshape([t if isinstance(t, int) else values[t.index] for t in output.terms], sizes)
    x = x.transpose(
        [sizes.index(ROWS), sizes.index(DAYS), *(k for k, n in enumerate(sizes) if n < 4)]
    )
    return (x if x.ndim == 2 else x[..., -2:] @ [1, 2]).tolist()
