"""Scheduling problems on random data, stated in many of the ways that people state them."""

import random


def data(jobs, machines, seed=1, scale=1):
    """Task t is step `(t - 1) mod m` of its job. It has a machine, or a choice among several."""
    rng = random.Random(seed)
    n, ms = jobs * machines, range(1, machines + 1)
    on = [k for _ in range(jobs) for k in rng.sample(ms, machines)]
    d = [scale * rng.randint(2, 30) for _ in range(n)]
    able = [{own, *rng.sample(ms, 2)} for own in on]
    times = [(d[t] + scale * rng.randint(0, 9)) * (k in able[t]) for t in range(n) for k in ms]
    work = [sum(d[j * machines : (j + 1) * machines]) for j in range(jobs)]
    release = [scale * rng.randint(0, 4 * jobs) for _ in range(jobs)]
    due = [r + w * rng.randint(13, 20) // 10 for r, w in zip(release, work, strict=True)]
    needs = [rng.randint(0, 8) * (rng.random() < 0.7) for _ in range(3 * n)]
    setup = [scale * rng.randint(0, 12) for _ in range(jobs * jobs)]
    return f"""include "globals.mzn";
int: jobs = {jobs}; int: m = {machines}; int: n = jobs * m; int: unit = {scale};
set of int: J = 1..jobs; set of int: M = 1..m; set of int: T = 1..n;
set of int: INNER = {{t | t in T where t mod m != 0}};
array [T] of int: job = [(t - 1) div m + 1 | t in T];
array [T] of int: on = {on}; array [T] of int: d = {d};
array [T, M] of int: p = array2d(T, M, {times});
array [J] of int: release = {release}; array [J] of int: due = {due};
array [J] of int: w = {[rng.choice([1, 2, 2, 4]) for _ in range(jobs)]};
array [T, 1..3] of int: need = array2d(T, 1..3, {needs});
array [J, J] of int: setup = array2d(J, J, {setup});
int: cap = {max(10, jobs)}; int: H = 2 * sum(d) + 50 * unit;
array [T] of var 0..H: s;
"""


def _all(*constraints):
    return "".join(f"constraint {text};\n" for text in constraints)


def _pairs(body, where="on[a] = on[b]"):
    return _all(f"forall (a, b in T where a < b /\\ {where}) ({body})")


_APART = r"s[a] + len[a] <= s[b] \/ s[b] + len[b] <= s[a]"
_SET_UP = r"""s[a] + len[a] + setup[job[a], job[b]] <= s[b]
    \/ s[b] + len[b] + setup[job[b], job[a]] <= s[a]"""
_FIXED = "array [T] of int: len = d;\n"
_LENGTHS = "array [T] of var 0..max(p): len;\n"
_MACHINE = "array [T] of var M: mc;\n" + _all("forall (t in T) (p[t, mc[t]] > 0)")
_MACHINE += "array [T] of var int: len = [p[t, mc[t]] | t in T];\n"
_BOOLEANS = "array [T, M] of var bool: x;\n" + _all(
    "forall (t in T) (sum (k in M) (x[t, k]) = 1)",
    "forall (t in T, k in M where p[t, k] = 0) (not x[t, k])",
)
_SUMMED = "array [T] of var int: len = [sum (k in M) (p[t, k] * x[t, k]) | t in T];\n"
_SHARED = "exists (k in M) (p[a, k] * p[b, k] > 0)"
_DISJUNCTIVE = "disjunctive([s[t] | t in T where on[t] = k], [d[t] | t in T where on[t] = k])"


def _optional(first, resource):
    return f"{_LENGTHS}array [T, M] of var opt {first}..H: o;\n" + _all(
        "forall (t in T, k in M where p[t, k] = 0) (absent(o[t, k]))",
        "forall (t in T) (alternative(s[t], len[t], o[t, ..], p[t, ..]))",
        f"forall (k in M) ({resource})",
    )


# Each declares `len`, and says what may not overlap. Those of one family mean the same.
JOB_SHOP = {
    "disjunctive": _FIXED + _all(f"forall (k in M) ({_DISJUNCTIVE})"),
    "pairs": _FIXED + _pairs(_APART),
    "zero needs": _FIXED + _all("forall (k in M) (cumulative(s, d, [on[t] = k | t in T], 1))"),
    "ends": _FIXED
    + "array [T] of var 0..H: e;\n"
    + _all("forall (t in T) (e[t] = s[t] + d[t])")
    + _pairs(r"e[a] <= s[b] \/ e[b] <= s[a]"),
    "negated": _FIXED + _pairs(r"not (s[a] < s[b] + d[b] /\ s[b] < s[a] + d[a])"),
    "switches": _FIXED
    + _pairs(
        r"let { var bool: y } in (y -> s[a] + d[a] <= s[b]) /\ (not y -> s[b] + d[b] <= s[a])"
    ),
    "two switches": _FIXED
    + _pairs(
        r"""let { var bool: y; var bool: z } in
        (y -> s[a] + d[a] <= s[b]) /\ (z -> s[b] + d[b] <= s[a]) /\ y + z = 1"""
    ),
    "if": _FIXED
    + _pairs("let { var bool: y } in if y then s[a] + d[a] <= s[b] else s[b] + d[b] <= s[a] endif"),
    "big constant": _FIXED
    + _pairs(
        r"""let { var 0..1: y } in
        s[a] + d[a] <= s[b] + H * (1 - y) /\ s[b] + d[b] <= s[a] + H * y"""
    ),
    "implied by order": _FIXED
    + _all(
        "forall (a, b in T where a != b /\\ on[a] = on[b]) (s[a] <= s[b] -> s[a] + d[a] <= s[b])"
    ),
    "xor": _FIXED + _pairs("s[a] + d[a] <= s[b] xor s[b] + d[b] <= s[a]"),
    "iff": _FIXED + _pairs("s[a] + d[a] <= s[b] <-> s[b] + d[b] > s[a]"),
    "if, on the starts": _FIXED
    + _pairs("if s[a] < s[b] then s[a] + d[a] <= s[b] else s[b] + d[b] <= s[a] endif"),
    "rows": _FIXED + _all("diffn(s, on, d, [1 | t in T])"),
}
FLEXIBLE = {
    "machine": _MACHINE
    + _all("forall (k in M) (cumulative(s, p[.., k], [mc[t] = k | t in T], 1))"),
    "machine, lengths": _MACHINE
    + _all("forall (k in M) (cumulative(s, len, [mc[t] = k | t in T], 1))"),
    "machine, pairs": _MACHINE + _pairs(f"mc[a] = mc[b] -> ({_APART})", _SHARED),
    "machine, rows": _MACHINE + _all("diffn(s, mc, len, [1 | t in T])"),
    "machine, zero lengths": _MACHINE
    + _all("forall (k in M) (disjunctive(s, [if mc[t] = k then p[t, k] else 0 endif | t in T]))"),
    "machine, absent": _MACHINE
    + _all(
        "forall (k in M) (disjunctive([if mc[t] = k then s[t] else <> endif | t in T], p[.., k]))"
    ),
    "machine, table": "array [T] of var M: mc;\n"
    + _LENGTHS
    + _all(
        """forall (t in T) (table([mc[t], len[t]], array2d(1..count(k in M)(p[t, k] > 0), 1..2,
        [[k, p[t, k]][i] | k in M where p[t, k] > 0, i in 1..2])))""",
        "forall (k in M) (cumulative(s, len, [mc[t] = k | t in T], 1))",
    ),
    "booleans, products": _BOOLEANS
    + _SUMMED
    + _all("forall (k in M) (disjunctive(s, [p[t, k] * x[t, k] | t in T]))"),
    "booleans, big constant": _BOOLEANS
    + _SUMMED
    + _all(
        r"""forall (k in M, a, b in T where a < b /\ p[a, k] * p[b, k] > 0) (
        let { var 0..1: y } in
        s[a] + p[a, k] <= s[b] + 2 * H * (3 - y - x[a, k] - x[b, k]) /\
        s[b] + p[b, k] <= s[a] + 2 * H * (2 + y - x[a, k] - x[b, k]))"""
    ),
    "booleans": _BOOLEANS
    + _SUMMED
    + _all("forall (k in M) (cumulative(s, p[.., k], x[.., k], 1))"),
    "booleans, implied": _BOOLEANS
    + _LENGTHS
    + _all(
        "forall (t in T, k in M) (x[t, k] -> len[t] = p[t, k])",
        "forall (k in M) (cumulative(s, len, x[.., k], 1))",
    ),
    "booleans, implied ends": _BOOLEANS
    + "array [T] of var 0..2 * sum(p): ends; array [T] of var int: len = [ends[t] - s[t] | t in T];"
    + _all(
        "forall (t in T, k in M) (x[t, k] -> ends[t] = s[t] + p[t, k])",
        r"""forall (a, b in T, k in M where a < b /\ p[a, k] * p[b, k] > 0) (
            x[a, k] /\ x[b, k] -> ends[a] <= s[b] \/ ends[b] <= s[a])""",
    ),
    "booleans, pairs": _BOOLEANS
    + _SUMMED
    + _all(
        r"""forall (k in M, a, b in T where a < b /\ p[a, k] * p[b, k] > 0) (
        x[a, k] /\ x[b, k] -> s[a] + p[a, k] <= s[b] \/ s[b] + p[b, k] <= s[a])"""
    ),
    "alternative": _optional(0, "disjunctive(o[.., k], p[.., k])"),
    "alternative, cumulative": _optional(0, "cumulative(o[.., k], p[.., k], [1 | t in T], 1)"),
    "optional, by hand": "array [T, M] of var opt 0..H: o;\n"
    + "array [T] of var int: len = [sum (k in M) (p[t, k] * occurs(o[t, k])) | t in T];\n"
    + _all(
        "forall (t in T, k in M where p[t, k] = 0) (absent(o[t, k]))",
        "forall (t in T) (sum (k in M) (occurs(o[t, k])) = 1)",
        "forall (t in T, k in M) (o[t, k] ~= s[t])",
        "forall (k in M) (disjunctive(o[.., k], p[.., k]))",
    ),
}
OTHERS = {
    "alternative, from 1": _optional(1, "disjunctive(o[.., k], p[.., k])"),
    "alike machines": _FIXED
    + "array [T] of var M: mc;\n"
    + _pairs(f"mc[a] != mc[b] \\/ {_APART}", "true"),
    "a line for each job": _FIXED
    + "array [J] of var 1..2: line;\n"
    + _pairs(f"line[job[a]] = line[job[b]] -> ({_APART})"),
    "set-ups by switches": _FIXED
    + "array [T, T] of var bool: y;\n"
    + _pairs("y[a, b] != y[b, a]")
    + _all(
        r"""forall (a, b in T) (if a != b /\ on[a] = on[b]
        then y[a, b] -> s[a] + d[a] + setup[job[a], job[b]] <= s[b] else not y[a, b] endif)"""
    ),
    "set-ups and machines": JOB_SHOP["disjunctive"] + _pairs(_SET_UP),
    "set-ups, optional": _optional(0, "disjunctive(o[.., k], p[.., k])")
    + _all(
        r"""forall (k in M, a, b in T where a < b /\ p[a, k] * p[b, k] > 0) (
        occurs(o[a, k]) /\ occurs(o[b, k]) ->
        deopt(o[a, k]) + p[a, k] + setup[job[a], job[b]] <= deopt(o[b, k]) \/
        deopt(o[b, k]) + p[b, k] + setup[job[b], job[a]] <= deopt(o[a, k]))"""
    ),
    "set-ups": _FIXED + _pairs(_SET_UP),
    "set-ups, machine": _MACHINE + _pairs(f"mc[a] = mc[b] -> ({_SET_UP})", _SHARED),
    "project": _FIXED + _all("forall (r in 1..3) (cumulative(s, d, need[.., r], cap))"),
    "modes": "array [T] of var 1..3: mode;\n"
    + "array [T] of var int: len = [[d[t], d[t] + 4 * unit, 2 * d[t]][mode[t]] | t in T];\n"
    + _all(
        """forall (r in 1..2) (cumulative(
        s, len, [[need[t, r] * 4 div k div 4 | k in 1..3][mode[t]] | t in T], cap))""",
        "sum (t in T) ([need[t, 3] + 2, 1, 0][mode[t]]) <= 2 * n",
    ),
    "operators": JOB_SHOP["disjunctive"] + _all("cumulative(s, d, [1 | t in T], m - 1)"),
    "downtime": _FIXED
    + _all(
        """forall (k in M) (disjunctive(
        [s[t] | t in T where on[t] = k] ++ [(10 * k + 90 * i) * unit | i in 0..3],
        [d[t] | t in T where on[t] = k] ++ [15 * unit | i in 0..3]))"""
    ),
    "shortage": _FIXED
    + _all(
        """forall (r in 1..3) (cumulative(s ++ [20 * r * unit], d ++ [40 * unit],
        need[.., r] ++ [cap div 2], cap))"""
    ),
}
RESOURCES = JOB_SHOP | FLEXIBLE | OTHERS

RULES = {
    "": "",
    "releases": _all("forall (j in J) (s[j * m - m + 1] >= release[j])"),
    "deadlines": _all("forall (j in J where j mod 4 = 1) (s[j * m] + len[j * m] <= due[j])"),
    "least lags": _all("forall (t in INNER) (s[t + 1] >= s[t] + len[t] + t mod 7 * unit)"),
    "most lags": _all("forall (t in INNER) (s[t + 1] <= s[t] + len[t] + 25 * unit)"),
    "no waiting": _all("forall (t in INNER) (s[t + 1] = s[t] + len[t])"),
    "breaks": _all(
        r"""forall (t in T, i in 1..H div (100 * unit) where i <= jobs) (
        s[t] + len[t] <= (100 * i - 10) * unit \/ s[t] >= 100 * i * unit)"""
    ),
    "shifts": _all("forall (t in T) (s[t] mod (100 * unit) + len[t] <= 90 * unit)"),
    "working days": _all(
        "forall (t in T) (s[t] in {u | u in 0..H where u div (10 * unit) mod 7 < 5})"
    ),
    "transport": _all("forall (t in INNER) (s[t] + len[t] + setup[mc[t], mc[t + 1]] <= s[t + 1])"),
    "side": _all("s[1] + s[m + 1] + s[2 * m + 1] >= 90 * unit", "s[2] != s[m + 2]"),
}
_END = "s[j * m] + len[j * m]"
OBJECTIVES = {
    "makespan": f"var int: cost = max (j in J) ({_END});",
    "bounded makespan": "var 0..H: cost;\n" + _all("forall (t in T) (s[t] + len[t] <= cost)"),
    "tardiness": f"var int: cost = sum (j in J) (w[j] * max(0, {_END} - due[j]));",
    "bounded tardiness": "array [J] of var 0..H: late;"
    + "var int: cost = sum (j in J) (w[j] * late[j]);"
    + _all(f"forall (j in J) (late[j] >= {_END} - due[j])"),
    "tardiness by cases": "var int: cost = sum (j in J) ("
    + f"if {_END} > due[j] then w[j] * ({_END} - due[j]) else 0 endif);",
    "completion": f"var int: cost = sum (j in J) (w[j] * ({_END}));",
    "late jobs": f"var int: cost = sum (j in J) (w[j] * ({_END} > due[j]));",
    "lateness": f"var int: cost = max (j in J) ({_END} - due[j]);",
    "both": f"var int: cost = 5 * max (j in J) ({_END}) + sum (j in J) (max(0, {_END} - due[j]));",
    "earliness": f"var int: cost = sum (j in J) (w[j] * abs({_END} - 3 * due[j] div 2));",
    "makespan over loads": "var 0..H: cost;\n"
    + _all(
        f"forall (j in J) ({_END} <= cost)",
        "forall (k in M) (sum (t in T) (p[t, k] * (mc[t] = k)) <= cost)",
    ),
    "makespan by machines": "var 0..H: cost;\n"
    + _all("forall (t in T, k in M) (mc[t] = k -> s[t] + p[t, k] <= cost)"),
    "squares": f"var int: cost = sum (j in J) (pow(max(0, {_END} - due[j]), 2));",
}


def statement(resources, rules=(), objective="makespan", size=(5, 3), **more):
    chain = _all("forall (t in INNER) (s[t] + len[t] <= s[t + 1])")
    parts = [data(*size, **more), RESOURCES[resources], chain, *(RULES[rule] for rule in rules)]
    return "".join([*parts, OBJECTIVES[objective], "\nsolve minimize cost;\n"])


def with_sink(size=(5, 3)):
    """A project with a first and a last task that take no time."""
    return data(*size).replace("array [T] of var 0..H: s;", "array [0..n + 1] of var 0..H: s;") + (
        _all(
            "forall (t in INNER) (s[t] + d[t] <= s[t + 1])",
            "forall (j in J) (s[0] <= s[j * m - m + 1] /\\ s[j * m] + d[j * m] <= s[n + 1])",
            """forall (k in M) (
            cumulative(array1d(s), [0] ++ d ++ [0], [0] ++ [on[t] = k | t in T] ++ [0], 1))""",
        )
        + "solve minimize s[n + 1];\n"
    )


def without_starts(size=(5, 3)):
    """A flexible shop in which only the options have starts."""
    return data(*size).replace("array [T] of var 0..H: s;", "array [T, M] of var opt 0..H: o;") + (
        "var 0..H: cost;\n"
        + _all(
            "forall (t in T, k in M where p[t, k] = 0) (absent(o[t, k]))",
            "forall (t in T) (sum (k in M) (occurs(o[t, k])) = 1)",
            """forall (t in INNER, k, l in M where p[t, k] * p[t + 1, l] > 0) (
            o[t, k] ~+ p[t, k] <= o[t + 1, l])""",
            "forall (k in M) (disjunctive(o[.., k], p[.., k]))",
            "forall (t in T, k in M where p[t, k] > 0) (o[t, k] ~+ p[t, k] <= cost)",
        )
        + "solve minimize cost;\n"
    )


def with_refusals(size=(5, 3)):
    """Tasks that cannot all be on time, and may be left out."""
    return data(*size).replace("array [T] of var 0..H: s;", "array [T] of var opt 0..H: s;") + (
        _all(
            "forall (t in T) (s[t] >= release[job[t]] /\\ s[t] ~+ d[t] <= due[job[t]])",
            "cumulative(s, d, need[.., 1], cap div 2 + 3)",
            "disjunctive([s[t] | t in T where on[t] = 1], [d[t] | t in T where on[t] = 1])",
        )
        + "solve maximize sum (t in T) (w[job[t]] * occurs(s[t]));\n"
    )


def strip_packing(boxes, width, seed=1, turning=False):
    rng = random.Random(seed)
    a, b = ([rng.randint(2, width // 2) for _ in range(boxes)] for _ in range(2))
    return f"""include "globals.mzn";
set of int: B = 1..{boxes}; array [B] of int: a = {a}; array [B] of int: b = {b};
array [B] of var 0..{width}: x; array [B] of var 0..sum(a) + sum(b): y;
array [B] of var 0..{int(turning)}: turned;
array [B] of var int: dx = [[a[i], b[i]][turned[i] + 1] | i in B];
array [B] of var int: dy = [[b[i], a[i]][turned[i] + 1] | i in B];
constraint diffn(x, y, dx, dy) /\\ forall (i in B) (x[i] + dx[i] <= {width});
solve minimize max (i in B) (y[i] + dy[i]);
"""
