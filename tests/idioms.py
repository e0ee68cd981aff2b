"""Random models written the way modellers do, which classification and rewrites look for.

They are too large for plain brute force, so solutions are found from the decisions alone.
"""

import itertools
import math
import operator

from vcbls.check import Checker
from vcbls.model.domain import BOOLEAN, UNBOUNDED, Domain
from vcbls.model.model import Constraint, Model, Var
from vcbls.presolve import simplify

_COMPARE = {"eq": operator.eq, "ne": operator.ne, "le": operator.le}


class Sketch:
    """A model under construction. Each variable is a decision, or has a rule that computes it."""

    def __init__(self, rng=None):
        self.rng = rng
        self.model = Model([], [])
        self.rules = {}
        self.planted = None  # values for the decisions that are likely to be a solution

    def var(self, lo, hi=None, rule=None):
        domain = lo if isinstance(lo, Domain) else Domain.range(lo, hi)
        index = len(self.model.variables)
        kind = "bool" if domain == BOOLEAN else "int"
        var = Var(index, f"x{index}", kind, domain, rule is not None)
        self.model.variables.append(var)
        if rule:
            self.rules[var] = rule
        return var

    def vars(self, count, lo, hi):
        array = tuple(self.var(lo, hi) for _ in range(count))
        self.model.arrays.append(array)
        return array

    def post(self, name, *args, defines=None):
        self.model.constraints.append(Constraint(name, args, defines))
        return defines

    def linear(self, relation, coefs, xs, c):
        self.post(f"int_lin_{relation}", tuple(coefs), tuple(xs), c)

    def sum(self, coefs, xs, domain=UNBOUNDED):
        y = self.var(domain, rule=lambda v: sum(map(operator.mul, coefs, map(v, xs))))
        return self.post("int_lin_eq", (*coefs, -1), (*xs, y), 0, defines=y)

    def test(self, relation, coefs, xs, c):
        def rule(v):
            return int(_COMPARE[relation](sum(map(operator.mul, coefs, map(v, xs))), c))

        flag = self.var(0, 1, rule)
        return self.post(f"int_lin_{relation}_reif", tuple(coefs), tuple(xs), c, flag, defines=flag)

    def equals(self, x, value):
        return self.test("eq", [1], [x], value)

    def all(self, flags):
        flag = self.var(0, 1, lambda v: int(all(map(v, flags))))
        return self.post("array_bool_and", tuple(flags), flag, defines=flag)

    def any(self, positive, negative=()):
        flag = self.var(0, 1, lambda v: int(any(map(v, positive)) or not all(map(v, negative))))
        return self.post("bool_clause_reif", tuple(positive), tuple(negative), flag, defines=flag)

    def clause(self, positive, negative=()):
        self.post("bool_clause", tuple(positive), tuple(negative))

    def minimize(self, objective, sense="minimize"):
        self.model.sense, self.model.objective = sense, objective

    def simplified(self, tries=400):
        """The simplified model, and solutions of it: all of them, if the decisions are few."""
        variables = self.model.variables
        free = [var for var in variables if var not in self.rules]
        choices = [list(var.domain) for var in free]
        if math.prod(map(len, choices)) <= tries:
            draws = itertools.product(*choices)
        else:
            draws = ([self.rng.choice(values) for values in choices] for _ in range(tries // 4))
        found, checker = [], Checker(self.model)
        for draw in itertools.chain([self.planted] if self.planted else [], draws):
            values = dict(zip(free, draw, strict=True))
            for var, rule in self.rules.items():
                values[var] = rule(lambda term, values=values: values.get(term, term))
            if checker.accepts([values[var] for var in variables]):
                found.append(values)
        result = simplify(self.model)
        projected = map(result.project, found)
        return result.model, [[p[var] for var in result.model.variables] for p in projected]


def comparison(s, rng, xs):
    chosen = rng.sample(xs, rng.choice((1, 1, 2, min(3, len(xs)))))
    coefs = [rng.choice((1, 1, -1, -1, 2)) for _ in chosen]
    c = sum(k * rng.choice(list(x.domain)) for k, x in zip(coefs, chosen, strict=True))
    return s.test(rng.choice(("eq", "ne", "le", "le")), coefs, chosen, c)


def nested_logic(s, rng):
    xs = [s.var(0, 4), s.var(-2, 3), s.var(Domain.of(rng.sample(range(rng.choice((12, 9000))), 6)))]
    flags = [comparison(s, rng, xs) for _ in range(6)]
    for _ in range(rng.randint(2, 16)):
        parts = [flags[-1], *rng.sample(flags[:-1], rng.randint(1, 2))]
        flags.append(s.all(parts) if rng.random() < 0.4 else s.any(parts[1:], parts[:1]))
    s.clause([flags[-1], rng.choice(flags)], [rng.choice(flags)])
    s.minimize(s.sum([rng.randint(-3, 3) for _ in flags], flags))


def conditional_values(s, rng):
    x, z, y, w = s.var(1, 3), s.var(0, 2), s.var(-1, 6), s.var(0, 4)
    guards = [[s.equals(x, value)] for value in (1, 2, 3)]
    if rng.random() < 0.5:
        guards = [[s.test("le", [1], [x], 2)], [s.test("le", [-1], [x], -rng.randint(2, 3))]]
    if rng.random() < 0.3:
        guards[0].append(comparison(s, rng, [x, z]))
    for guard in guards:
        value = rng.choice((s.equals(y, rng.randint(0, 3)), s.test("eq", [1, -1], [y, z], 1)))
        s.clause([s.all([value, s.equals(w, 2)]) if rng.random() < 0.3 else value], guard)
    s.minimize(s.sum([1, -1, 2], [y, w, z]), rng.choice(("minimize", "maximize")))


def alternatives(s, rng):
    x, y, z = s.var(0, 6), s.var(0, 6), s.var(0, 6)
    ways = [s.equals(y, 0), s.test("eq", [1, -1], [y, z], rng.randint(-1, 2))]
    if rng.random() < 0.6:
        ways = [
            s.all([way, comparison(s, rng, [x, z]), s.equals(x, 2 * k)])
            for k, way in enumerate(ways)
        ]
    s.clause(ways)
    s.linear("le", [-1, -1], [x, y], -2)


def makespan(s, rng):
    xs, z = s.vars(3, 0, 3), s.var(rng.randint(0, 2), 5)
    sign = rng.choice((1, -1))
    for x in xs:
        args = [sign, -sign * rng.choice((1, 1, 2))], [x, z], rng.randint(-2, 1)
        if rng.random() < 0.5:
            s.linear("le", *args)
        elif rng.random() < 0.7:
            s.clause([s.test("le", *args)], [comparison(s, rng, list(xs))])
        else:
            s.clause(
                [comparison(s, rng, list(xs))], [s.test("le", [-k for k in args[0]], *args[1:])]
            )
    s.linear("le", [1, -1], xs[:2], -1)
    if rng.random() < 0.4:
        s.linear(rng.choice(("ne", "le")), [sign, -sign], [z, xs[2]], 2)
    cost = s.sum(
        [2, rng.randint(-1, 1)], [z, xs[0]], Domain.range(rng.choice((-9, 3)), rng.choice((7, 30)))
    )
    s.minimize(cost, "minimize" if sign > 0 else "maximize")


def switches(s, rng):
    xs, flags = s.vars(2, 0, 4), s.vars(3, 0, 1)
    for flag in flags:
        s.clause([comparison(s, rng, list(xs))], [flag])
        if rng.random() < 0.5:
            s.clause([comparison(s, rng, list(xs)), flag])
    s.minimize(s.sum([rng.randint(-1, 2) for _ in flags], flags), "maximize")


def channelled(s, rng):
    state, kind, far, distance = s.var(1, 4), s.var(1, 3), s.var(0, 7), rng.randint(3, 4)
    both = s.equals(state, 1)
    s.post("int_lin_eq_reif", (1,), (kind,), 1, both)
    if rng.random() < 0.5:
        s.post("int_lin_le_reif", (1,), (far,), 2, both)
    s.clause([s.equals(state, 2), s.equals(state, 3)], [s.equals(kind, 2)])
    s.clause([s.equals(state, 4), *[both] * rng.randint(0, 1)], [s.equals(kind, 3)])
    s.post("int_abs", s.sum([1, -1], [far, state]), distance)


def counts(s, rng):
    n, top = rng.randint(5, 9), rng.choice((4, 5, 10))
    xs = [s.var(rng.choice((0, 0, 1)), top - rng.choice((0, 0, 1))) for _ in range(n)]
    if rng.random() < 0.5:
        xs[0] = s.sum([1, 1], [xs[0], s.var(0, 1)], Domain.range(0, top))
    weights = [rng.choice((1, 2, 2, -3)) if n % 2 else 1 for _ in xs]
    totals = [s.sum(weights, [s.equals(x, value) for x in xs]) for value in range(top + 1)]
    for total in totals:
        s.linear(rng.choice(("le", "ne")), [1, -1], [total, rng.choice(xs)], 4)
    flags = [s.equals(xs[1], value) for value in range(top + 1)]
    if rng.random() < 0.5:
        for flag in flags:
            s.clause([comparison(s, rng, xs), s.test("ne", [1], [xs[2]], 2)], [flag])
    s.minimize(s.sum([rng.randint(-4, 4) for _ in flags], flags))


def cardinalities(s, rng):
    xs, flags = s.vars(5, 1, 3), s.vars(3, 0, 1)
    s.planted = [1, 1, 2, 3, 3, 0, 1, 0]
    s.post("vcbls_count", xs, 1, 2)
    s.post("vcbls_count", xs, 2, 1)
    s.linear("le", [1, 1, 1], flags, 1)
    s.clause(flags)
    y = s.var(0, 9)
    s.planted.append(1)
    for k, flag in enumerate(flags):
        s.clause([s.equals(y, k * rng.choice((1, 1, 3)))], [flag])


def large_globals(s, rng):
    n, stride = 7, rng.choice((1, 1, 5000))
    xs = [s.var(Domain.of(range(0, 9 * stride, stride))) for _ in range(n)]
    s.planted = rng.sample(range(0, 9 * stride, stride), n)
    views = tuple(s.sum([1], [x]) for x in xs)
    s.post("vcbls_all_different_except", views, Domain.of([0]))
    distinct = s.var(0, n, lambda v: len(set(map(v, xs))))
    s.post("vcbls_nvalue", distinct, tuple(xs))
    ys = tuple(s.var(0, 8 * stride, lambda v, k=k: sorted(map(v, xs))[k]) for k in range(n))
    s.post("vcbls_sort", tuple(xs), ys)
    rows = [s.planted] + [[rng.choice(list(x.domain)) for x in xs] for _ in range(12)]
    s.post("vcbls_table", tuple(xs), tuple(itertools.chain(*rows)))
    s.minimize(s.sum([1, 1], [distinct, ys[2]]))


def routes(s, rng):
    n = 5
    successors, predecessors = s.vars(n, 1, n), s.vars(n, 1, n)
    s.planted = [2, 3, 4, 5, 1, 5, 1, 2, 3, 4]
    name = rng.choice(("vcbls_circuit", "vcbls_subcircuit"))
    s.post(name, successors, 1)
    s.post(name, predecessors, 1)
    for j, x in enumerate(predecessors[: rng.choice((n, n, n - 1))], 1):
        s.post("array_var_int_element", x, successors, j)
    index = s.var(1, n)
    s.planted.append(3)
    s.post("array_int_element", index, (7, 4, 2, 1, 3), s.sum([1, -1], successors[2::-2]))


def long_schedules(s, rng):
    n, unit = 4, rng.choice((1, 300))
    starts = tuple(s.var(Domain.of(range(0, 5 * unit, unit))) for _ in range(n))
    lengths = (2 * unit, unit + 1, s.var(Domain.of((0, unit, 3 * unit))), unit)
    demands = (1, s.var(0, 2), 1, s.var(0, 1))
    s.post("vcbls_cumulative", starts, lengths, demands, rng.choice((1, 1, 2, s.var(1, 3))))


def packing(s, rng):
    xs, ys, height = s.vars(3, 0, 2), s.vars(3, 0, 2), s.var(2, 4)
    widths, heights = (1, 2, 2), (2, 1, s.var(1, 2))
    s.post("vcbls_diffn", xs, ys, widths, heights)
    s.post("vcbls_cumulative", xs, widths, heights, height)
    for y, size in list(zip(ys, heights, strict=True))[: rng.choice((3, 3, 2))]:
        s.linear("le", [1, 1, -1], [y, size, height], 0)
    s.minimize(height)


IDIOMS = [
    nested_logic,
    conditional_values,
    alternatives,
    makespan,
    switches,
    channelled,
    counts,
    cardinalities,
    large_globals,
    routes,
    long_schedules,
    packing,
]
