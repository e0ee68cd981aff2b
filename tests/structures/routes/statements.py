"""Many ways to state a routing problem in MiniZinc, on random data of any size."""

import math
import random
from typing import NamedTuple


class Statement(NamedTuple):
    text: str
    quantities: int  # that routes should carry
    whole: bool = True  # nothing should be left to the graph
    single: bool = False  # it has one route


def data(customers, vehicles, seed=1):
    """Windows are wide and the fleet is ample, so that every statement has a solution."""
    rng = random.Random(seed)
    places = [(50, 50)] + [(rng.randint(0, 100), rng.randint(0, 100)) for _ in range(customers)]
    demand = [0] + [rng.randint(1, 9) for _ in range(customers)]
    horizon = 250 + 35 * customers // vehicles
    opens = [0] + [rng.randint(0, horizon - 230) for _ in range(customers)]
    shuts = [horizon] + [t + rng.randint(75, 150) for t in opens[1:]]
    km = [round(math.dist(a, b)) for a in places for b in places]
    return f"""
        include "globals.mzn";
        int: n = {customers}; int: m = {vehicles}; int: H = {horizon};
        int: cap = {math.ceil(1.4 * sum(demand) / vehicles)};
        set of int: C = 1..n; set of int: V = 1..m;
        array [0..n, 0..n] of int: km = array2d(0..n, 0..n, {km});
        array [0..n] of int: demand = array1d(0..n, {demand});
        array [0..n] of int: opens = array1d(0..n, {opens});
        array [0..n] of int: shuts = array1d(0..n, {shuts});
    """


def nodes(depots):
    return f"""
        set of int: N = 1..n + {depots};
        array [N] of int: at = [if i <= n then i else 0 endif | i in N];
        array [N, N] of int: d = array2d(N, N, [km[a, b] | a, b in at]);
        array [N] of int: q = [demand[a] | a in at];
        array [N] of int: stay = [if i <= n then 5 else 0 endif | i in N];
    """


PAIRS = nodes("2 * m") + "set of int: S = n + 1..n + m; set of int: E = n + m + 1..n + 2 * m;"
NEXT = "array [N] of var N: next; constraint forall (v in V) (next[n + m + v] = n + v mod m + 1);"
TOUR = PAIRS + NEXT + "constraint circuit(next);"
SKIPS = PAIRS + NEXT + "constraint subcircuit(next); constraint forall (i in S) (next[i] != i);"
BACK = f"""{PAIRS} array [N] of var N: prev; constraint circuit(prev);
    constraint forall (v in V) (prev[n + v mod m + 1] = n + m + v);"""
COPIES = nodes("m") + "array [N] of var N: next; constraint circuit(next);"
ONE = nodes("1") + "array [N] of var N: next;"
LIST = "array [C] of var C: order; constraint all_different(order);"

LOADS = "array [N] of var 0..cap: load; constraint forall (i in S) (load[i] = 0);"
LOAD = LOADS + "constraint forall (i in 1..n + m) (load[next[i]] = load[i] + q[i]);"
CLOCK = "array [N] of var 0..H: t; constraint forall (i in S) (t[i] = 0);"
WINDOWS = "constraint forall (i in C) (t[i] >= opens[i] /\\ t[i] <= shuts[i]);"
DRIVE = "constraint forall (i in 1..n + m) (t[next[i]] >= t[i] + stay[i] + d[i, next[i]]);"
TIME = CLOCK + DRIVE + WINDOWS
VAN = """array [N] of var V: van;
    constraint forall (v in V) (van[n + v] = v /\\ van[n + m + v] = v);
    constraint forall (i in 1..n + m) (van[next[i]] = van[i]);"""
LENGTH = "sum (i in 1..n + m) (d[i, next[i]])"
SHORTEST = f"solve minimize {LENGTH};"
SHORTEST_BACK = "solve minimize sum (i in C union E) (d[prev[i], i]);"
ROUND = "sum (i in N) (d[i, next[i]])"
PRIZES = "sum (i in C) (12 * q[i] * (next[i] = i))"
STOPS = "(13 * n) div (10 * m) + 1"
PATH = "sum (k in 1..n - 1) (km[order[k], order[k + 1]])"

STATEMENTS = {
    "load": Statement(TOUR + LOAD + SHORTEST, 1),
    "load by inequality": Statement(
        f"""{TOUR} array [N] of var 0..cap: load; constraint forall (i in C) (load[i] >= q[i]);
        constraint forall (i in 1..n + m) (load[next[i]] >= load[i] + q[next[i]]); {SHORTEST}""",
        1,
    ),
    "load that is delivered": Statement(
        f"""{TOUR} array [N] of var 0..cap: load; constraint forall (i in S) (load[i] = cap);
        constraint forall (i in 1..n + m) (load[next[i]] = load[i] - q[i]); {SHORTEST}""",
        1,
    ),
    "load still to deliver": Statement(
        f"""{TOUR} array [N] of var 0..cap: load; constraint forall (i in E) (load[i] = 0);
        constraint forall (i in 1..n + m) (load[i] = load[next[i]] + q[i]); {SHORTEST}""",
        1,
    ),
    "load with a free start": Statement(
        f"""{TOUR} array [N] of var 0..cap div 3 + 9: load;
        constraint forall (i in 1..n + m) (
            load[next[i]] = load[i] + if i mod 2 = 0 then q[i] else -q[i] endif); {SHORTEST}""",
        1,
    ),
    "load by implications": Statement(
        f"""{TOUR} {LOADS} constraint forall (i in 1..n + m, j in C union E where i != j) (
            next[i] = j -> load[j] >= load[i] + q[i]); {SHORTEST}""",
        1,
    ),
    "load from the predecessor": Statement(
        f"""{BACK} {LOADS} constraint forall (i in C union E) (load[i] >= load[prev[i]] + q[i]);
        {SHORTEST_BACK}""",
        1,
    ),
    "both ways, spelt out": Statement(
        f"""{TOUR} {LOAD} array [N] of var N: prev;
        constraint forall (i in N) (prev[next[i]] = i /\\ next[prev[i]] = i);
        {CLOCK} {WINDOWS}
        constraint forall (i in C union E) (t[i] >= t[prev[i]] + stay[prev[i]] + d[prev[i], i]);
        {SHORTEST}""",
        2,
    ),
    "no circuit": Statement(f"{PAIRS} {NEXT} constraint all_different(next); {LOAD} {SHORTEST}", 1),
    "from zero": Statement(
        f"""{PAIRS} set of int: Z = 0..n + 2 * m - 1; array [Z] of var Z: next;
        array [Z] of var 0..cap: load; constraint circuit(next);
        constraint forall (v in 0..m - 1) (next[m + v] = (v + 1) mod m /\\ load[v] = 0);
        array [Z] of int: site = array1d(Z, [max(0, i - 2 * m + 1) | i in Z]);
        set of int: OUT = Z diff m..2 * m - 1;
        constraint forall (i in OUT) (load[next[i]] = load[i] + demand[site[i]]);
        solve minimize sum (i in OUT) (km[site[i], site[next[i]]]);""",
        1,
    ),
    "enums": Statement(
        """enum NODE = Start(V) ++ Visit(C) ++ End(V);
        array [NODE] of int: site = array1d(NODE, [0 | v in V] ++ [c | c in C] ++ [0 | v in V]);
        array [NODE] of var NODE: next; array [NODE] of var 0..cap: load;
        constraint circuit(next);
        constraint forall (v in V) (next[End(v)] = Start(v mod m + 1) /\\ load[Start(v)] = 0);
        set of NODE: OUT = Start(V) union Visit(C);
        constraint forall (i in OUT) (load[next[i]] = load[i] + demand[site[i]]);
        solve minimize sum (i in OUT) (km[site[i], site[next[i]]]);""",
        1,
    ),
    "one node a depot": Statement(
        f"""{COPIES} array [N] of var 0..cap: load; constraint forall (v in V) (load[n + v] = 0);
        constraint forall (i in N) (next[i] <= n -> load[next[i]] = load[i] + q[next[i]]);
        solve minimize {ROUND};""",
        1,
    ),
    "a depot resets the load": Statement(
        f"""{COPIES} array [N] of var 0..cap: load;
        constraint forall (i in N) (
            load[next[i]] = if next[i] > n then 0 else load[i] + q[next[i]] endif);
        solve minimize {ROUND};""",
        1,
    ),
    "a depot holds the returning load": Statement(
        f"""{COPIES} array [N] of var 0..cap: load;
        constraint forall (i in N) (load[next[i]] = if i > n then 0 else load[i] + q[i] endif);
        solve minimize {ROUND};""",
        1,
    ),
    "windows": Statement(TOUR + LOAD + TIME + SHORTEST, 2),
    "windows, arrival and service": Statement(
        f"""{TOUR} {LOAD} {CLOCK} array [N] of var 0..H: begin;
        constraint forall (i in N) (
            begin[i] = max(t[i], opens[at[i]]) /\\ begin[i] <= shuts[at[i]]);
        constraint forall (i in 1..n + m) (t[next[i]] = begin[i] + stay[i] + d[i, next[i]]);
        {SHORTEST}""",
        2,
    ),
    "windows, arrival and departure": Statement(
        f"""{TOUR} {LOAD} {CLOCK} {WINDOWS} array [N] of var 0..H: leave;
        constraint forall (i in N) (leave[i] >= t[i] + stay[i]);
        constraint forall (i in 1..n + m) (t[next[i]] >= leave[i] + d[i, next[i]]); {SHORTEST}""",
        2,
    ),
    "windows, with waits": Statement(
        f"""{TOUR} {LOAD} {CLOCK} {WINDOWS} array [N] of var 0..H: wait;
        constraint forall (i in 1..n + m) (t[next[i]] = t[i] + stay[i] + d[i, next[i]] + wait[i]);
        {SHORTEST}""",
        2,
    ),
    "windows by max": Statement(
        f"""{TOUR} {LOAD} {CLOCK} constraint forall (i in C) (t[i] <= shuts[i]);
        constraint forall (i in 1..n + m) (
            t[next[i]] = max(opens[at[next[i]]], t[i] + stay[i] + d[i, next[i]])); {SHORTEST}""",
        2,
    ),
    "windows, departures from the predecessor": Statement(
        f"""{BACK} {LOADS} {CLOCK} array [N] of var 0..H: arrive;
        constraint forall (i in C union E) (load[i] = load[prev[i]] + q[i]
            /\\ arrive[i] = t[prev[i]] + d[prev[i], i] /\\ arrive[i] <= shuts[at[i]]
            /\\ t[i] = max(arrive[i], opens[at[i]]) + stay[i]); {SHORTEST_BACK}""",
        2,
    ),
    "capacity by sums": Statement(
        f"""{TOUR} {VAN} constraint forall (v in V) (sum (i in C) (q[i] * (van[i] = v)) <= cap);
        {SHORTEST}""",
        1,
    ),
    "capacity by a where": Statement(
        f"""{TOUR} {VAN} array [V] of var 0..cap: load = [
            sum (i in C where van[i] = v) (q[i]) | v in V]; {SHORTEST}""",
        1,
    ),
    "capacity by packing": Statement(
        f"{TOUR} {VAN} constraint bin_packing(cap, van[C], q[C]); {SHORTEST}", 1
    ),
    "capacities that differ": Statement(
        f"""{TOUR} {VAN} array [V] of var int: load; constraint bin_packing_load(load, van, q);
        constraint forall (v in V) (load[v] <= cap + 8 * (v mod 3 - 1)); {SHORTEST}""",
        1,
    ),
    "capacity of the node's vehicle": Statement(
        f"""{TOUR} {VAN} array [V] of int: room = [cap + 8 * (v mod 3 - 1) | v in V];
        array [N] of var 0..max(room): load; constraint forall (i in S) (load[i] = 0);
        constraint forall (i in 1..n + m) (load[next[i]] = load[i] + q[next[i]]);
        constraint forall (i in C) (load[i] <= room[van[i]]); {SHORTEST}""",
        1,
    ),
    "allowed vehicles": Statement(
        f"""{TOUR} {LOAD} {VAN}
        constraint forall (i in C where i mod 3 = 0) (
            van[i] in {{v | v in V where (v + i) mod 2 = 0}});
        constraint van[1] = 2; {SHORTEST}""",
        1,
    ),
    "vehicles named at the ends": Statement(
        f"""{TOUR} {LOAD} array [N] of var V: van;
        constraint forall (v in V) (van[n + v] = v /\\ van[n + m + v] = v);
        constraint forall (i in C) (van[next[i]] = van[i]) /\\ van[1] != van[2]; {SHORTEST}""",
        1,
    ),
    "a shared dock": Statement(
        f"""{TOUR} {LOAD} {CLOCK} array [N] of var 0..H: begin; array [N] of var 0..H: leave;
        constraint forall (i in 1..n + m) (t[i] <= begin[i] /\\ begin[i] + stay[i] <= leave[i]
            /\\ leave[i] + d[i, next[i]] = t[next[i]] /\\ begin[i] in opens[at[i]]..shuts[at[i]]);
        constraint disjunctive(begin[1..4], stay[1..4]); {SHORTEST}""",
        2,
        whole=False,
    ),
    "a customer that fills a vehicle": Statement(
        f"""{TOUR} {VAN} {LOAD} constraint next[1] in E; {SHORTEST}""", 1
    ),
    "stops, counted": Statement(
        f"{TOUR} {LOAD} {VAN} constraint forall (v in V) (count(van[C], v) <= {STOPS}); {SHORTEST}",
        2,
    ),
    "stops, fewest and most": Statement(
        f"""{TOUR} {LOAD} {VAN}
        constraint global_cardinality(van[C], V, [n div m - 1 | v in V], [{STOPS} | v in V]);
        {SHORTEST}""",
        2,
    ),
    "stops, carried": Statement(
        f"""{TOUR} {LOAD} array [N] of var 0..{STOPS} + 1: stop;
        constraint forall (i in S) (stop[i] = 0);
        constraint forall (i in 1..n + m) (stop[next[i]] = stop[i] + 1); {SHORTEST}""",
        2,
    ),
    "pickups before deliveries": Statement(
        f"""{TOUR} {VAN} {CLOCK} {DRIVE} {LOADS} int: h = n div 2;
        array [N] of int: change = [
            if i <= h then q[i] elseif i <= 2 * h then -q[i - h] else 0 endif | i in N];
        constraint forall (i in 1..n + m) (load[next[i]] = load[i] + change[i]);
        constraint forall (i in 1..h) (van[i] = van[i + h] /\\ t[i] <= t[i + h]); {SHORTEST}""",
        2,
    ),
    "pickups by position": Statement(
        f"""{TOUR} {VAN} {LOAD} array [N] of var 0..n + 1: pos;
        constraint forall (i in S) (pos[i] = 0);
        constraint forall (i in 1..n + m) (pos[next[i]] = pos[i] + 1);
        constraint forall (i in 1..n div 4) (van[i] = van[n - i] /\\ pos[i] < pos[n - i]);
        {SHORTEST}""",
        2,
    ),
    "kept apart": Statement(
        f"""{TOUR} {VAN} {LOAD} constraint all_different(van[1..3]);
        constraint forall (i in 4..n div 2) (van[i] != van[n - i + 4]); {SHORTEST}""",
        1,
    ),
    "prizes": Statement(
        f"""{SKIPS} {LOADS}
        constraint forall (i in 1..n + m) (next[i] != i -> load[next[i]] = load[i] + q[i]);
        solve minimize {LENGTH} + {PRIZES};""",
        1,
    ),
    "prizes, with vehicles and windows": Statement(
        f"""{SKIPS} {CLOCK} array [C] of var bool: seen = [next[i] != i | i in C];
        array [N] of var 0..m: van; constraint forall (i in C) (seen[i] <-> van[i] != 0);
        constraint forall (v in V) (van[n + v] = v /\\ van[n + m + v] = v);
        constraint forall (i in 1..n + m) (van[next[i]] = van[i]);
        constraint forall (i in 1..n + m) (next[i] = i \\/ t[next[i]] >= t[i] + 5 + d[i, next[i]]);
        constraint forall (i in C) (seen[i] -> t[i] in opens[i]..shuts[i]);
        constraint forall (v in V) (sum (i in C) (q[i] * (van[i] = v)) <= cap div 2);
        solve maximize sum (i in C) (12 * q[i] * seen[i]) - {LENGTH};""",
        2,
    ),
    "orienteering": Statement(
        f"""{ONE} constraint subcircuit(next) /\\ next[n + 1] != n + 1 /\\ {ROUND} <= 150 + 2 * n;
        solve maximize sum (i in C) (q[i] * (next[i] != i));""",
        1,
        single=True,
    ),
    "soft lateness": Statement(
        f"""{TOUR} {LOAD} {CLOCK} {DRIVE} constraint forall (i in C) (t[i] >= opens[i]);
        solve minimize {LENGTH} + sum (i in C) (2 * max(0, t[i] - opens[i] - 30));""",
        2,
    ),
    "soft lateness by inequalities": Statement(
        f"""{TOUR} {LOAD} {CLOCK} {DRIVE} array [C] of var 0..H: late;
        constraint forall (i in C) (t[i] >= opens[i] /\\ late[i] >= t[i] - opens[i] - 30);
        solve minimize {LENGTH} + 2 * sum(late);""",
        2,
    ),
    "a fine for being late": Statement(
        f"""{TOUR} {LOAD} {CLOCK} {DRIVE} constraint forall (i in C) (t[i] >= opens[i]);
        solve minimize {LENGTH} + sum (i in C) (if t[i] > opens[i] + 30 then 40 else 0 endif);""",
        2,
    ),
    "fixed costs": Statement(
        f"{TOUR} {LOAD} solve minimize {LENGTH} + sum (i in S) (300 * (next[i] <= n));", 1
    ),
    "fixed costs by the load": Statement(
        f"{TOUR} {LOAD} solve minimize {LENGTH} + sum (i in E) (300 * (load[i] > 0));", 1
    ),
    "fixed costs by exists": Statement(
        f"""{TOUR} {LOAD} {VAN}
        solve minimize {LENGTH} + sum (v in V) (300 * exists (i in C) (van[i] = v));""",
        1,
    ),
    "fixed costs by implications": Statement(
        f"""{TOUR} {LOAD} {VAN} array [V] of var bool: used;
        constraint forall (i in C, v in V) (van[i] = v -> used[v]);
        solve minimize {LENGTH} + 300 * sum(used);""",
        1,
    ),
    "fixed costs by a look-up": Statement(
        f"""{TOUR} {LOAD} {VAN} array [V] of var bool: used;
        constraint forall (i in C) (used[van[i]]); solve minimize {LENGTH} + 300 * sum(used);""",
        1,
    ),
    "fixed costs by nvalue": Statement(
        f"{TOUR} {LOAD} {VAN} solve minimize {LENGTH} + 300 * nvalue(van[C]);", 1, whole=False
    ),
    "fixed costs by capacity": Statement(
        f"""{TOUR} {VAN} array [V] of var 0..1: used;
        constraint forall (v in V) (sum (i in C) (q[i] * (van[i] = v)) <= cap * used[v]);
        solve minimize {LENGTH} + 300 * sum(used);""",
        1,
    ),
    "rates by vehicle": Statement(
        f"""{TOUR} {LOAD} {VAN} array [V] of int: rate = [2 + v mod 3 | v in V];
        solve minimize sum (i in 1..n + m) (rate[van[i]] * d[i, next[i]]);""",
        2,
    ),
    "longest route": Statement(
        f"""{TOUR} {LOAD} array [N] of var 0..100 * n: run; constraint forall (i in S) (run[i] = 0);
        constraint forall (i in 1..n + m) (run[next[i]] = run[i] + d[i, next[i]]);
        solve minimize max (i in E) (run[i]);""",
        2,
    ),
    "longest route by sums": Statement(
        f"""{TOUR} {LOAD} {VAN} var 0..100 * n: longest;
        constraint forall (v in V) (sum (i in 1..n + m) ((van[i] = v) * d[i, next[i]]) <= longest);
        solve minimize longest;""",
        2,
    ),
    "last return, then length": Statement(
        f"{TOUR} {LOAD} {TIME} solve minimize 20 * max(t) + {LENGTH};", 2
    ),
    "arrivals, with arcs ruled out": Statement(
        f"""{TOUR} {LOAD} {CLOCK} {DRIVE} constraint next[1] in E /\\ next[2] in E;
        solve minimize sum (i in E) (t[i]);""",
        2,
    ),
    "sum of arrivals": Statement(
        f"{TOUR} {LOAD} {CLOCK} {DRIVE} solve minimize sum (i in C) (t[i]);", 2
    ),
    "balance": Statement(
        f"""{TOUR} {LOAD} solve minimize {LENGTH} + 5 * (max(load[E]) - min(load[E]));""",
        1,
        whole=False,
    ),
    "fuel by weight": Statement(
        f"{TOUR} {LOAD} solve minimize sum (i in 1..n + m) ((20 + load[i]) * d[i, next[i]]);",
        1,
        whole=False,
    ),
    "odd rules": Statement(
        f"""{TOUR} {LOAD} {VAN} {TIME} var 0..3: extra;
        constraint next[next[1]] != 2 /\\ (van[3] = van[4] \\/ van[3] = van[5]);
        constraint abs(t[6] - t[7]) >= 20 /\\ (van[8] + van[9]) mod 4 = extra * extra mod 4;
        solve minimize {LENGTH} - extra;""",
        2,
        whole=False,
    ),
    "any solution": Statement(TOUR + LOAD + TIME + "solve satisfy;", 2),
    "wide values": Statement(
        f"""{TOUR} {LOAD} array [N] of var 0..H * 10000000: t;
        constraint forall (i in S) (t[i] = 0);
        constraint forall (i in 1..n + m) (t[next[i]] >= t[i] + 10000000 * d[i, next[i]]);
        solve minimize 10000000 * {LENGTH} + t[1];""",
        2,
    ),
    "tour": Statement(f"{ONE} constraint circuit(next); solve minimize {ROUND};", 0, single=True),
    "tour with one-way streets": Statement(
        f"""{ONE} constraint circuit(next) /\\ next[1] = 2;
        constraint forall (i in C) (next[i] != (3 * i) mod n + 1 \\/ i = 1);
        solve minimize sum (i in N) (d[i, next[i]] + 7 * (next[i] < i));""",
        0,
        single=True,
    ),
    "tour with windows": Statement(
        f"""{ONE} constraint circuit(next); array [N] of var 0..60 * n: t; constraint t[n + 1] = 0;
        constraint forall (i in C) (t[i] in 40 * i - 200..40 * i + 200);
        constraint forall (i in N) (next[i] != n + 1 -> t[next[i]] >= t[i] + d[i, next[i]]);
        solve minimize {ROUND};""",
        1,
        single=True,
    ),
    "list": Statement(f"{LIST} solve minimize {PATH} + km[order[n], order[1]];", 0, single=True),
    "list from a depot": Statement(
        f"{LIST} solve minimize km[0, order[1]] + {PATH} + km[order[n], 0];", 0, single=True
    ),
    "list with a fixed first": Statement(
        f"""{LIST} constraint order[1] = 1;
        solve minimize sum (k in C) (km[order[k], order[k mod n + 1]]);""",
        0,
        single=True,
    ),
    "path": Statement(f"{LIST} solve minimize {PATH};", 0, single=True),
    "list with precedences": Statement(
        f"""array [C] of var C: order; array [C] of var C: place; constraint inverse(order, place);
        constraint forall (i in 1..n div 4) (place[i] < place[n - i]); solve minimize {PATH};""",
        1,
        whole=False,
        single=True,
    ),
    "list with a clock": Statement(
        f"""{LIST} array [C] of var 0..60 * n: t; constraint t[1] >= km[0, order[1]];
        array [C] of int: due = [40 * i + 200 | i in C];
        constraint forall (k in C) (t[k] >= due[order[k]] - 400 /\\ t[k] <= due[order[k]]);
        constraint forall (k in 2..n) (t[k] >= t[k - 1] + km[order[k - 1], order[k]]);
        solve minimize km[0, order[1]] + {PATH} + km[order[n], 0];""",
        1,
        whole=False,
        single=True,
    ),
    "list with depots": Statement(
        f"""{nodes("m - 1")} array [N] of var N: order; constraint all_different(order);
        array [N] of var 0..cap: load; constraint load[1] = q[order[1]];
        constraint forall (k in 2..max(N)) (
            load[k] = if order[k] > n then 0 else load[k - 1] + q[order[k]] endif);
        solve minimize km[0, at[order[1]]] + km[at[order[max(N)]], 0]
            + sum (k in 2..max(N)) (d[order[k - 1], order[k]]);""",
        1,
        whole=False,
        single=True,
    ),
}
