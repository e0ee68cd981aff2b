"""Random models whose floats are expressions, with a meaning that shares no code with vcbls."""

import math
import operator
import random
from fractions import Fraction
from itertools import product

from vcbls.flatzinc import parse

EXACT = {"times": operator.mul, "plus": operator.add, "min": min, "max": max}
CURVES = "sqrt exp ln log2 log10 sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
RELATIONS = {"le": operator.le, "lt": operator.lt, "eq": operator.eq, "ne": operator.ne}
DECIMALS = ("0.1", "0.2", "0.3", "-0.7", "1.0", "-1.0", "2.5", "3.55", "0.0", "-12.01")


class Expressions:
    """With `exact`, all arithmetic is rational. The `free` leaves are floats."""

    def __init__(self, seed, exact, leaves=3, width=3, free=False):
        self.rng = rng = random.Random(seed)
        self.exact, self.items, self.constraints, self.rows = exact, [], [], []
        self.meanings = {}  # by name, a function of the values so far
        self.ranges = [(lo := rng.randint(-width, 1), lo + width) for _ in range(leaves)]
        for k, (lo, hi) in enumerate(self.ranges):
            self.items.append(f"var {lo}.0..{hi}.0: n{k};" if free else f"var {lo}..{hi}: n{k};")
            call = f"float_eq(n{k}, $)" if free else f"int2float(n{k}, $)"
            self._define(call, operator.itemgetter(f"n{k}"))
        self.free = free
        for _ in range(rng.randint(1, 6)):
            self._grow()
        self.objective = [*self.meanings][-1]
        self.sense = rng.choice(("minimize", "maximize"))

    def model(self):
        constraints = (f"constraint {each};" for each in self.constraints)
        return parse(
            "\n".join([*self.items, *constraints, f"solve {self.sense} {self.objective};"])
        )

    def values(self, leaves):
        """By name, or None where some function is undefined."""
        values = {f"n{k}": Fraction(value) for k, value in enumerate(leaves)}
        try:
            for name, meaning in self.meanings.items():
                values[name] = meaning(values)
        except (ArithmeticError, ValueError, LookupError):
            return None
        return values if all(abs(value) < 1e300 for value in values.values()) else None

    def assignments(self):
        every = product(*(range(lo, hi + 1) for lo, hi in self.ranges))
        return [values for leaves in every if (values := self.values(leaves))]

    def solutions(self):
        return [values for values in self.assignments() if all(row(values) for row in self.rows)]

    def constrain(self):
        """Adds a comparison, often with a value that its side really takes, or two in a clause."""
        rng, tests = self.rng, []
        for _ in range(rng.randint(1, 2)):
            name, relation = rng.choice([*self.meanings]), rng.choice([*RELATIONS])
            bound = Fraction(rng.choice(DECIMALS))
            if not self.exact:
                bound += Fraction(1, 1024 * 7)  # no tie, which rounding might decide
            elif taken := self.assignments():
                bound = rng.choice(taken)[name]
            flag, wanted = f"b{len(self.items)}", rng.random() < 0.7
            self.items.append(f"var bool: {flag};")
            self.constraints.append(f"float_{relation}_reif({name}, {float(bound)!r}, {flag})")
            tests.append((flag, wanted, RELATIONS[relation], name, bound))
        if len(tests) == 1 and wanted and rng.random() < 0.7:
            self.constraints[-1] = f"float_{relation}({name}, {float(bound)!r})"
        else:
            sides = (", ".join(t[0] for t in tests if t[1] == side) for side in (True, False))
            self.constraints.append("bool_clause([{}], [{}])".format(*sides))
        self.rows.append(lambda v: any(holds(v[x], c) == want for _, want, holds, x, c in tests))

    def _define(self, call, meaning):
        name = f"f{len(self.meanings)}"
        self.items.append(f"var float: {name};")
        hint = f" :: defines_var({name})" * (self.rng.random() < 0.7)
        self.constraints.append(call.replace("$", name) + hint)
        self.meanings[name] = meaning

    def _grow(self):
        rng, names = self.rng, [*self.meanings]
        a, b = rng.choice(names[-2:]), rng.choice(names)
        p, q, c = rng.choices(DECIMALS, k=3)
        kinds = [
            *EXACT,
            "linear",
            "linear",
            "abs",
            "square",
            "maximum",
            *["element"] * 2 * (not self.free),
        ]
        kind = rng.choice(kinds if self.exact else [*kinds, "div", "pow", *["curve"] * 6])
        if kind in EXACT:
            self._define(f"float_{kind}({a}, {b}, $)", lambda v: EXACT[kind](v[a], v[b]))
        elif kind == "linear":
            self._define(
                f"float_lin_eq([{p}, {q}, -1.0], [{a}, {b}, $], {c})",
                lambda v: Fraction(p) * v[a] + Fraction(q) * v[b] - Fraction(c),
            )
        elif kind == "abs":
            self._define(f"float_abs({a}, $)", lambda v: abs(v[a]))
        elif kind == "square":
            self._define(f"float_pow({a}, 2.0, $)", lambda v: v[a] ** 2)
        elif kind == "maximum":
            call = f"array_float_maximum($, [{a}, {b}, {c}])"
            self._define(call, lambda v: max(v[a], v[b], Fraction(c)))
        elif kind == "element":
            entries = rng.choice(([p, q, c], [a, p, b]))
            self._define(
                f"array_var_float_element(n0, [{', '.join(entries)}], $)",
                lambda v: _entry(dict(enumerate(entries, 1))[v["n0"]], v),
            )
        elif kind == "div":
            self._define(f"float_div({a}, {b}, $)", lambda v: v[a] / v[b])
        elif kind == "pow":
            power = rng.choice((b, "-1.0", "0.5", "3.0"))
            self._define(f"float_pow({a}, {power}, $)", lambda v: math.pow(v[a], _entry(power, v)))
        else:
            curve = rng.choice(CURVES.split())
            function = math.log if curve == "ln" else getattr(math, curve)
            self._define(f"float_{curve}({a}, $)", lambda v: function(v[a]))


def _entry(text, values):
    return values[text] if text in values else Fraction(text)
