"""Assignment, colouring and covering, each stated in many ways, over data given apart.

Statements of one kind have the same optimum, up to the sign and a constant. `SIDES` adds
constraints to the first statement of a kind.
"""

import functools
import re
import tempfile
from pathlib import Path

from vcbls.flatzinc import parse
from vcbls.minizinc import flatten
from vcbls.presolve import simplify

# ruff: noqa: E501

# Reading globals.mzn doubles the time to flatten, so only those statements do that need it.
GLOBALS = re.compile(r"(all_different|count|cardinality|inverse|nvalue|partition_set|table)\(")

QAP = """set of int: N = 1..n;
array [N, N] of int: flow; array [N, N] of int: distance; int: far = max(distance);"""
PLACES = "array [N] of var N: p;"
DISTINCT = PLACES + "constraint all_different(p);"
PAIRS = "(i, j in N where flow[i, j] != 0)"
COST = f"sum {PAIRS} (flow[i, j] * distance[p[i], p[j]])"
LEAST = f"solve minimize {COST};"
LINES = """constraint forall (i in N) (sum (k in N) (x[i, k]) = 1);
constraint forall (k in N) (sum (i in N) (x[i, k]) = 1);"""
BOOLEANS, BITS = ("array [N, N] of var " + kind + ": x;" + LINES for kind in ("bool", "0..1"))
ASSIGNMENTS = {
    "plain": DISTINCT + LEAST,
    "differences": PLACES + "constraint forall (i, j in N where i < j) (p[i] != p[j]);" + LEAST,
    "cardinality": PLACES + "constraint global_cardinality(p, N, [1 | k in N]);" + LEAST,
    "counts": PLACES + "constraint forall (k in N) (sum (i in N) (p[i] = k) <= 1);" + LEAST,
    "count": PLACES + "constraint forall (k in N) (count(p, k) = 1);" + LEAST,
    "from zero": "array [N] of var 0..n - 1: q; constraint all_different(q);"
    "array [N] of var int: p = [q[i] + 1 | i in N];" + LEAST,
    "by places": PLACES + "array [N] of var N: q; constraint inverse(p, q); solve minimize "
    "sum (k, l in N where k != l) (distance[k, l] * flow[q[k], q[l]]);",
    "element channel": PLACES
    + "array [N] of var N: q; constraint forall (i in N) (q[p[i]] = i);"
    + LEAST,
    "reified channel": DISTINCT
    + "array [N] of var N: q; constraint forall (i, k in N) (p[i] = k <-> q[k] = i);"
    + LEAST,
    "tables": DISTINCT + "array [int, 1..3] of int: t = array2d(1..n * n, 1..3, "
    "[[k, l, distance[k, l]][m] | k, l in N, m in 1..3]);"
    f"solve minimize sum {PAIRS} (let {{ var 0..far: d; constraint table([p[i], p[j], d], t) }} "
    "in flow[i, j] * d);",
    "shares": DISTINCT + "array [N] of var int: share = "
    "[sum (j in N) (flow[i, j] * distance[p[i], p[j]]) | i in N]; var 0..far * sum(flow): total;"
    "constraint total >= sum(share); solve minimize total;",
    "savings": DISTINCT
    + f"solve maximize sum {PAIRS} (flow[i, j] * (far - distance[p[i], p[j]]));",
    "channelled matrix": PLACES
    + BOOLEANS
    + "constraint forall (i, k in N) (x[i, k] <-> p[i] = k);"
    + LEAST,
    "matrix and sums": BITS
    + "array [N] of var N: p = [sum (k in N) (k * x[i, k]) | i in N];"
    + LEAST,
    "matrix by columns": BOOLEANS
    + "array [N] of var N: p = [sum (k in N) (k * x[k, i]) | i in N]; constraint all_different(p);"
    + LEAST,
    "products": BITS + f"solve minimize sum {PAIRS} (sum (k, l in N where k != l) "
    "(flow[i, j] * distance[k, l] * x[i, k] * x[j, l]));",
    "conjunctions": BOOLEANS + f"solve minimize sum {PAIRS} (sum (k, l in N) "
    "(flow[i, j] * distance[k, l] * (x[i, k] /\\ x[j, l])));",
    "nested products": BITS + f"solve minimize sum {PAIRS} (flow[i, j] * sum (k in N) "
    "(x[i, k] * sum (l in N) (distance[k, l] * x[j, l])));",
}

GRAPH = """set of int: V = 1..vertices; set of int: C = 1..colours; set of int: E = 1..edges;
array [E, 1..2] of V: edge;"""
COLOURS = "array [V] of var C: c;"
APART = COLOURS + "constraint forall (e in E) (c[edge[e, 1]] != c[edge[e, 2]]);"
LARGEST = "solve minimize max(c);"
ONE_EACH = "constraint forall (v in V) (sum (k in C) (x[v, k]) = 1);"
MATRIX = "array [V, C] of var bool: x;"
NOT_BOTH = "constraint forall (e in E, k in C) (not (x[edge[e, 1], k] /\\ x[edge[e, 2], k]));"
USED = "array [C] of var 0..1: y; solve minimize sum(y);"
COLOURINGS = {
    "plain": APART + LARGEST,
    "bound": APART + "var C: k; constraint forall (v in V) (c[v] <= k); solve minimize k;",
    "nvalue": APART + "solve minimize nvalue(c);",
    "exists": APART + "solve minimize sum (k in C) (exists (v in V) (c[v] = k));",
    "unused": APART + "solve maximize sum (k in C) (forall (v in V) (c[v] != k));",
    "counted": APART + "solve minimize sum (k in C) (count(c, k) > 0);",
    "flags": APART + USED + "constraint forall (v in V) (y[c[v]] = 1);",
    "fixed": APART + "constraint c[edge[1, 1]] = 1; solve minimize nvalue(c);",
    "stars": COLOURS + "constraint forall (e in E) (all_different([c[edge[e, m]] | m in 1..2]));"
    "constraint forall (e, f in E where f = e + 1 /\\ edge[e, 1] = edge[f, 1] /\\ exists (g in E) "
    "(edge[g, 1] = edge[e, 2] /\\ edge[g, 2] = edge[f, 2])) "
    "(all_different([c[edge[e, 1]], c[edge[e, 2]], c[edge[f, 2]]]));" + LARGEST,
    "distance": COLOURS
    + "constraint forall (e in E) (abs(c[edge[e, 1]] - c[edge[e, 2]]) >= 1);"
    + LARGEST,
    "either": COLOURS + "constraint forall (e in E) "
    "(c[edge[e, 1]] < c[edge[e, 2]] \\/ c[edge[e, 1]] > c[edge[e, 2]]);" + LARGEST,
    "matrix": MATRIX + ONE_EACH + NOT_BOTH + "solve minimize sum (k in C) (exists (v in V) (x[v, k]));",
    "matrix and max": MATRIX + ONE_EACH + NOT_BOTH + "solve minimize max (v in V, k in C) (k * x[v, k]);",
    "clauses": MATRIX + "constraint forall (v in V) (exists (k in C) (x[v, k]));" + NOT_BOTH + USED
    + "constraint forall (v in V, k in C) (x[v, k] -> y[k] = 1);",
    "linear": "array [V, C] of var 0..1: x;" + ONE_EACH + USED
    + "constraint forall (e in E, k in C) (x[edge[e, 1], k] + x[edge[e, 2], k] <= y[k]);"
    "constraint forall (k in C where k > 1) (y[k] <= y[k - 1]);",
    "big M": "array [V, C] of var 0..1: x;" + ONE_EACH + USED
    + "constraint forall (e in E, k in C) (x[edge[e, 1], k] + x[edge[e, 2], k] <= 1);"
    "constraint forall (k in C) (sum (v in V) (x[v, k]) <= vertices * y[k]);",
    "channelled": COLOURS + MATRIX + NOT_BOTH
    + "constraint forall (v in V, k in C) (x[v, k] <-> c[v] = k);" + LARGEST,
    "sets": "array [C] of var set of V: s; constraint partition_set(s, V);"
    "constraint forall (e in E, k in C) (not (edge[e, 1] in s[k] /\\ edge[e, 2] in s[k]));"
    "solve minimize sum (k in C) (card(s[k]) > 0);",
}  # fmt: skip

COVER = """set of int: R = 1..rows; set of int: C = 1..columns;
array [C] of int: cost; array [R] of set of C: covered_by;"""
CHOSEN, TAKEN = (f"array [C] of var {kind}: x;" for kind in ("bool", "0..1"))
PRICE = "solve minimize sum (c in C) (cost[c] * x[c]);"
TIMES = "sum (c in covered_by[r]) (x[c])"
COVERINGS = {
    "plain": CHOSEN + "constraint forall (r in R) (exists (c in covered_by[r]) (x[c]));" + PRICE,
    "sums": TAKEN + f"constraint forall (r in R) ({TIMES} >= 1);" + PRICE,
    "Boolean sums": CHOSEN + f"constraint forall (r in R) ({TIMES} > 0);" + PRICE,
    "not none": TAKEN + f"constraint forall (r in R) ({TIMES} != 0);" + PRICE,
    "tests": TAKEN + "constraint forall (r in R) (exists (c in covered_by[r]) (x[c] = 1));" + PRICE,
    "maxima": TAKEN + "constraint forall (r in R) (max (c in covered_by[r]) (x[c]) = 1);" + PRICE,
    "counters": TAKEN + "array [R] of var 1..columns: times;"
    f"constraint forall (r in R) (times[r] = {TIMES});" + PRICE,
    "count": TAKEN
    + "constraint forall (r in R) (count([x[c] | c in covered_by[r]], 1) >= 1);"
    + PRICE,
    "flags": CHOSEN + "array [R] of var bool: covered; constraint sum(covered) = rows;"
    f"constraint forall (r in R) (covered[r] <-> {TIMES} >= 1);" + PRICE,
    "bound": TAKEN + f"constraint forall (r in R) ({TIMES} >= 1); var 0..sum(cost): total;"
    "constraint total >= sum (c in C) (cost[c] * x[c]); solve minimize total;",
    "choices": CHOSEN + "constraint forall (r in R) (exists (c in covered_by[r]) (x[c]));"
    "solve minimize sum (c in C) (if x[c] then cost[c] else 0 endif);",
    "left out": CHOSEN + "constraint forall (r in R) (not forall (c in covered_by[r]) (x[c]));"
    "solve maximize sum (c in C) (cost[c] * x[c]);",
    "savings": TAKEN + f"constraint forall (r in R) ({TIMES} >= 1);"
    "solve maximize sum (c in C) (cost[c] * (1 - x[c]));",
    "set": "var set of C: s; constraint forall (r in R) (card(s intersect covered_by[r]) >= 1);"
    "solve minimize sum (c in s) (cost[c]);",
    "not disjoint": "var set of C: s; constraint forall (r in R) (s intersect covered_by[r] != {});"
    "solve minimize sum (c in C) (cost[c] * (c in s));",
    "members": "var set of C: s; constraint forall (r in R) (exists (c in covered_by[r]) (c in s));"
    "solve minimize sum (c in C) (cost[c] * (c in s));",
}

STATEMENTS = {
    "Assignment": (QAP, ASSIGNMENTS),
    "Colouring": (GRAPH, COLOURINGS),
    "Covering": (COVER, COVERINGS),
}
SIDES = {
    "Assignment": {
        "pairs": "constraint p[1] < p[2] /\\ distance[p[3], p[4]] >= far - 1 /\\ p[5] + 1 = p[6];",
        "sum": "constraint sum (i in 1..6) (p[i]) <= n + 12;",
        "inverse": "constraint p[1] != 3; array [N] of var N: q; constraint inverse(p, q); constraint q[1] < q[2];",
        "free": "var 0..n: slack; constraint p[1] + p[2] + 2 * slack = 2 * n - 1;",
    },
    "Colouring": {
        "pairs": "constraint c[1] < c[2] /\\ abs(c[3] - c[4]) >= 2 /\\ exists (v in 6..9) (c[5] = c[v]);",
        "sizes": "constraint forall (k in 1..2) (count(c, k) <= 2);",
    },
    "Covering": {
        "conflicts": "constraint forall (c in 1..5) (not (x[c] /\\ x[c + 5]) /\\ (x[c + 10] -> x[c]));",
        "twice": "constraint forall (r in 1..3) (sum (c in covered_by[r]) (x[c]) >= 2);",
        "budget": "constraint sum (c in 1..columns div 2) (x[c]) <= rows div 10;",
    },
}

DATA = {
    "Assignment": """int: n = 12;
    flow = array2d(N, N, [(i != j) * max(0, (5 * i * j + i + 2 * j) mod 11 - 6) | i, j in N]);
    distance = array2d(N, N, [(k != l) * (1 + (7 * k * k + 3 * l + k * l) mod 11) | k, l in N]);""",
    "Colouring": """int: vertices = 14; int: colours = 9;
    array [int] of int: ends = [[u, v][m] | u, v in V where u < v /\\ (7 * u * u + 3 * v + u * v) mod 11 < 5, m in 1..2];
    int: edges = length(ends) div 2; edge = array2d(E, 1..2, ends);""",
    "Covering": """int: rows = 30; int: columns = 20; cost = [3 + c * c mod 7 | c in C];
    covered_by = [{c | c in C where (r * r + 5 * c * r + c * c * c + r * c * c + c) mod 37 < 11} | r in R];""",
}


def whole(source):
    return 'include "globals.mzn";' * bool(GLOBALS.search(source)) + source


@functools.cache
def read(source):
    """The model, and its simplification."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model.mzn")).write_text(whole(source))
        model = parse(flatten(path).flatzinc)
    return model, simplify(model)


def text(kind, name, side=None, data=None):
    """A MiniZinc model, but for what it includes."""
    declarations, statements = STATEMENTS[kind]
    more = SIDES[kind][side] if side else ""
    return f"{declarations}{data or DATA[kind]}{statements[name]}{more}"
