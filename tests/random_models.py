"""Small random models over every predicate, with the awkward cases, and their solutions.

Most models are built around a planted assignment: values that satisfy a predicate are drawn
first, and then replaced by variables that the assignment gives those values.
"""

import itertools
import math

from vcbls.check import MEANINGS, Checker
from vcbls.model.domain import BOOLEAN, UNBOUNDED, Domain
from vcbls.model.model import Constraint, Model, Output, Phase, Var

# A letter for each argument: i(nt), b(ool) or s(et). Upper case may be a variable, lower case is
# a constant, and a leading * makes it an array.
_SIGNATURES = {
    "I I": "int_eq int_ne int_le int_lt int_abs",
    "I I I": "int_plus int_times int_div int_mod int_pow int_min int_max",
    "I i I": "int_pow_fixed",
    "*i *I i": "int_lin_eq int_lin_ne int_lin_le",
    "I *I": "array_int_maximum array_int_minimum vcbls_nvalue",
    "I *i I": "array_int_element",
    "I *I I": "array_var_int_element",
    "I *b B": "array_bool_element",
    "I *B B": "array_var_bool_element",
    "I *s S": "array_set_element",
    "I *S S": "array_var_set_element",
    "B B": "bool_eq bool_le bool_lt bool_not",
    "B B B": "bool_and bool_or bool_xor",
    "*B *B": "bool_clause",
    "B I": "bool2int",
    "*i *B I": "bool_lin_eq",
    "*i *B i": "bool_lin_le",
    "*B B": "array_bool_and array_bool_or",
    "*B": "array_bool_xor",
    "I S": "set_in",
    "S I": "set_card",
    "S S": "set_eq set_ne set_le set_lt set_subset set_superset",
    "S S S": "set_union set_intersect set_diff set_symdiff",
    "*I": "vcbls_all_different vcbls_increasing vcbls_strictly_increasing",
    "*I s": "vcbls_all_different_except",
    "*I i": "vcbls_circuit vcbls_subcircuit",
    "*I *I i i": "vcbls_inverse",
    "*I *i *I": "vcbls_global_cardinality",
    "*I *i *i *i": "vcbls_global_cardinality_low_up",
    "*I I I": "vcbls_count",
    "I *I s": "vcbls_among",
    "*I *I *i i": "vcbls_bin_packing_load",
    "*I *I *I I": "vcbls_cumulative",
    "*I *I": "vcbls_disjunctive vcbls_disjunctive_strict vcbls_lex_less vcbls_lex_lesseq "
    "vcbls_sort",
    "*I *I *I *I": "vcbls_diffn vcbls_diffn_nonstrict",
    "*I *i": "vcbls_table",
    "*I i i *i i s": "vcbls_regular",
    "*I I i": "vcbls_arg_max vcbls_arg_min",
}
SIGNATURES = {name: kinds.split() for kinds, names in _SIGNATURES.items() for name in names.split()}
SIGNATURES |= {
    f"{name}_reif": [*kinds, "B"]
    for name, kinds in SIGNATURES.items()
    if f"{name}_reif" in MEANINGS
}
PREDICATES = sorted(SIGNATURES)
SET_PREDICATES = [
    name for name in PREDICATES if "S" in SIGNATURES[name] and name not in ("set_in", "set_in_reif")
]
"""The predicates that are drawn only for models with set variables."""

_KINDS = {"i": "int", "b": "bool", "s": "set"}


def random_model(rng, names=None, sets=False):
    """A model over `names` (by default all), with set variables only if `sets` is true."""
    if names is None:
        names = [name for name in PREDICATES if sets or name not in SET_PREDICATES]
    builder = Builder(rng, sets)
    planted = rng.random() < 0.65
    count = rng.choice((1, 1, 2, 2, 3, 4, 5))
    constraints = [builder.constraint(rng.choice(list(names)), planted) for _ in range(count)]
    variables = builder.variables
    model = Model(variables, constraints)
    model.outputs = [Output(var.name, var.kind, (var,), None) for var in variables]
    integers = [var for var in variables if var.kind == "int"]
    if rng.random() < 0.5:
        model.sense = rng.choice(("minimize", "maximize"))
        model.objective = rng.choice(integers) if integers and rng.random() < 0.95 else 3
    if len(integers) > 1 and rng.random() < 0.5:
        model.arrays = [tuple(rng.sample(integers, rng.randint(2, len(integers))))]
    if integers and rng.random() < 0.3:
        model.decisions = rng.sample(integers, rng.randint(1, len(integers)))
    return model


def planted_model(rng, constraints=10):
    """A model that is too large to enumerate, and one of its solutions."""
    builder = Builder(rng, room=10**30)
    names = [name for name in PREDICATES if name not in SET_PREDICATES]
    drawn = [builder.constraint(rng.choice(names), planted=True) for _ in range(constraints)]
    broken = Checker(Model(builder.variables, drawn)).violated(builder.planted)
    return Model(builder.variables, [c for c in drawn if c not in broken]), builder.planted


def random_phases(model, rng):
    variables = ["input_order", "first_fail", "anti_first_fail", "smallest", "largest", "dom_w_deg"]
    values = ["min", "max", "split", "reverse_split", "out_min", "out_max", "median", "random"]
    return [
        Phase(
            tuple(rng.sample(model.variables, rng.randint(0, len(model.variables)))),
            rng.choice(variables),
            rng.choice(values),
        )
        for _ in range(rng.randint(0, 2))
    ]


def assignments(model):
    """Every assignment within the domains."""
    choices = [_subsets(v.domain) if v.kind == "set" else list(v.domain) for v in model.variables]
    return map(list, itertools.product(*choices))


def solutions(model):
    """Every solution, each a list of values, by brute force."""
    return list(filter(Checker(model).accepts, assignments(model)))


def to_flatzinc(model):
    """The model as FlatZinc text, with every variable in the output."""
    lines = []
    for var in model.variables:
        domain = "int" if var.domain == UNBOUNDED else text_of(var.domain, "s")
        kind = {"int": domain, "bool": "bool", "set": f"set of {domain}"}[var.kind]
        introduced = " :: var_is_introduced" * var.introduced
        lines.append(f"var {kind}: {var.name} :: output_var{introduced};")
    for number, array in enumerate(model.arrays):
        kind = array[0].kind.replace("set", "set of int")
        lines.append(f"array [1..{len(array)}] of var {kind}: a{number} = {text_of(array, 'I')};")
    for constraint in model.constraints:
        args = ", ".join(map(text_of, constraint.args, SIGNATURES[constraint.name]))
        hint = f" :: defines_var({constraint.defines.name})" if constraint.defines else ""
        lines.append(f"constraint {constraint.name}({args}){hint};")
    search = ""
    if model.decisions:
        decisions = text_of(tuple(model.decisions), "I")
        search = f" :: int_search({decisions}, input_order, indomain_min, complete)"
    goal = "" if model.sense == "satisfy" else f" {text_of(model.objective, 'I')}"
    return "\n".join([*lines, f"solve{search} {model.sense}{goal};\n"])


def text_of(arg, kind):
    if isinstance(arg, tuple):
        return "[" + ", ".join(text_of(term, kind) for term in arg) + "]"
    if isinstance(arg, Var):
        return arg.name
    if isinstance(arg, Domain):
        if len(arg.intervals) == 1:
            return f"{arg.lo}..{arg.hi}"
        return "{" + ", ".join(map(str, arg)) + "}"
    return ("true" if arg else "false") if kind[-1] in "bB" else str(arg)


def _subsets(domain):
    elements = list(domain)
    sizes = range(len(elements) + 1)
    return [
        Domain.of(chosen) for size in sizes for chosen in itertools.combinations(elements, size)
    ]


def random_arguments(rng, name):
    """Well-formed values for the arguments of `name`. They may or may not satisfy it."""
    if name.endswith("_reif"):
        return [*random_arguments(rng, name.removesuffix("_reif")), rng.randint(0, 1)]
    n = rng.choice((0, 1, 2, 2, 3, 3, 3, 4, 4, 5))
    first = rng.choice((1, 1, 0, -2, 3))
    low = rng.choice((-3, -1, 0, 0, 1, 1))
    high = low + rng.choice((1, 2, 3, 4, 6))

    def ints(length, lo=low, hi=high):
        return tuple(rng.randint(lo, hi) for _ in range(length))

    def draw(kind):
        if kind[0] == "*":
            return tuple(draw(kind[1]) for _ in range(n))
        if kind in "sS":
            return Domain.of(v for v in range(low, low + 3) if rng.random() < 0.5)
        return rng.randint(0, 1) if kind in "bB" else rng.randint(low, high)

    def nearly(values):
        values = list(values)
        if values and rng.random() < 0.3:
            values[rng.randrange(len(values))] += rng.choice((-1, 1))
        return tuple(values)

    args = [draw(kind) for kind in SIGNATURES[name]]
    other = rng.choice((n, n, rng.randint(0, 3)))  # the length of a second, unrelated array
    match name.removeprefix("vcbls_"):
        case "int_lin_eq" | "int_lin_ne" | "int_lin_le" | "bool_lin_eq" | "bool_lin_le":
            args[0] = tuple(rng.choice((-3, -2, -1, -1, -1, 0, 1, 1, 1, 2, 5)) for _ in range(n))
            args[2] = sum(map(math.prod, zip(*args[:2], strict=True))) + rng.randint(-1, 1)
        case "int_times" | "int_plus" | "int_div" | "int_mod" | "int_pow" | "int_pow_fixed":
            args = [rng.randint(-7, 7), rng.randint(-3, 3), rng.randint(-9, 9)]
        case "array_int_maximum" | "array_int_minimum":
            args[1] = ints(max(n, 1))
        case "bool_clause":
            args[1] = ints(rng.randint(0, 3), 0, 1)
        case "circuit" | "subcircuit":
            args = [nearly(rng.sample(range(first, first + n), n)), first]
        case "inverse":
            f, g_first = rng.sample(range(n), n), rng.choice((1, first, 0))
            g = [f.index(j) + first for j in range(n)][: other if rng.random() < 0.3 else n]
            args = [nearly(j + g_first for j in f), nearly(g), first, g_first]
        case "global_cardinality" | "global_cardinality_low_up":
            cover = ints(rng.randint(0, 4))
            if rng.random() < 0.85:
                cover = tuple(dict.fromkeys(cover))
            counts = nearly(args[0].count(value) for value in cover)
            args[1:] = [cover, counts]
            if name.endswith("low_up"):
                args[2:] = [tuple(c + side * rng.randint(0, 2) for c in counts) for side in (-1, 1)]
        case "count":
            args[2] = rng.randint(0, n)
        case "among" | "nvalue":
            args[0] = rng.randint(0, n)
        case "bin_packing_load":
            bins, weights = ints(n, first, first + max(other, 1) - 1), ints(n, 0, 3)
            items = list(zip(bins, weights, strict=True))
            loads = [sum(w for b, w in items if b == first + k) for k in range(other)]
            args = [nearly(loads), nearly(bins), weights, first]
        case "cumulative":
            args[1:] = [ints(n, 0, 3), ints(n, 0, 3), rng.randint(-1, 5)]
        case "disjunctive" | "disjunctive_strict":
            args = [ints(n, low, high + n), ints(n, rng.choice((-1, 0, 0, 0, 1)), 3)]
        case "diffn" | "diffn_nonstrict":
            args[2:] = [ints(n, rng.choice((-1, 0, 0, 0, 1, 1)), 3) for _ in range(2)]
        case "table":
            xs = ints(min(max(n, 1), 4))
            rows = [ints(len(xs)) for _ in range(rng.randint(0, 6))] + [xs] * rng.randint(0, 2)
            rng.shuffle(rows)
            args = [xs, sum(rows, ())]
        case "regular":
            states, symbols = rng.randint(1, 3), rng.randint(1, 3)
            final = Domain.of(q for q in range(1, states + 1) if rng.random() < 0.6)
            targets = ints(states * symbols, 0, states)
            word = nearly(ints(n, 1, symbols))
            args = [word, states, symbols, targets, rng.randint(1, states), final]
        case "lex_less" | "lex_lesseq":
            args[1] = (args[0][: rng.randint(0, n)] + ints(other))[:other]
        case "increasing":
            args[0] = nearly(sorted(args[0]))
        case "strictly_increasing":
            args[0] = nearly(sorted(rng.sample(range(low, high + n), n)))
        case "sort":
            args[1] = nearly(sorted(args[0]))
        case "arg_max" | "arg_min":
            args = [ints(max(n, 1)), first + rng.randint(-1, n), first]
        case short if short.endswith("element"):
            args[0] = rng.randint(0, n + 1)
    return args


class Builder:
    """Draws constraints over a growing list of variables."""

    def __init__(self, rng, sets=False, room=1500):
        self.rng = rng
        self.sets = sets
        self.variables = []
        self.planted = []  # a value for each variable
        self.room = room  # by how much the number of assignments may still grow

    def constraint(self, name, planted):
        rng = self.rng
        values = random_arguments(rng, name)
        if planted or rng.random() < 0.3:
            # Keeping the length stops the draws from drifting to empty arrays, which hold easily.
            shape = _lengths(values)[:1]
            for attempt in range(400):
                if MEANINGS[name](*values) and (attempt > 200 or _lengths(values)[:1] == shape):
                    break
                values = random_arguments(rng, name)
        kinds = SIGNATURES[name]
        args = list(values)
        # In random order, or the last arguments would be constants whenever room runs out.
        order = rng.sample(range(len(args)), len(args))
        for place in sorted(order, key=lambda place: kinds[place][0] == "*"):
            kind, value = kinds[place], values[place]
            if kind.islower():
                continue
            # cumulative is defined only for durations and demands that cannot be negative.
            natural = name.startswith("vcbls_cumulative") and place in (1, 2)
            if kind[0] != "*":
                args[place] = self.term(_KINDS[kind.lower()], value, natural, ())
            elif rng.random() < (0.9 if place == 0 or not name.startswith("vcbls_") else 0.65):
                terms = []
                for entry in value:
                    mixed = name.startswith("vcbls_") and entry in (0, 1) and rng.random() < 0.1
                    entry_kind = "bool" if mixed else _KINDS[kind[1].lower()]
                    terms.append(self.term(entry_kind, entry, natural, value))
                args[place] = tuple(terms)
        return Constraint(name, tuple(args), self.hint(args))

    def hint(self, args):
        """A `defines_var` that is missing, plausible or misleading."""
        luck = self.rng.random()
        if luck < 0.4 and isinstance(args[-1], Var):
            return args[-1]
        terms = [term for arg in args for term in (arg if isinstance(arg, tuple) else (arg,))]
        variables = [term for term in terms if isinstance(term, Var)]
        return self.rng.choice(variables) if variables and luck > 0.7 else None

    def term(self, kind, value, natural, siblings):
        """A constant, an old variable or a new one, whose planted value is `value`."""
        rng = self.rng
        if rng.random() < 0.12 or (kind == "set" and not self.sets):
            return value
        old = [
            var
            for var in self.variables
            if var.kind == kind
            and self.planted[var.index] == value
            and not (natural and var.domain.lo < 0)
        ]
        if old and (self.room < 2 or rng.random() < 0.5):
            return rng.choice(old)
        if kind == "int":
            domain = self.domain_around(value, natural, siblings)
        elif kind == "set":
            domain = value | Domain.of(rng.sample(range(-1, 4), rng.randint(0, 2)))
        else:
            domain = BOOLEAN
        size = 2**domain.size if kind == "set" else domain.size
        if size > self.room:
            return rng.choice(old) if old else value
        self.room //= size
        index = len(self.variables)
        self.variables.append(Var(index, f"x{index}", kind, domain, rng.random() < 0.3))
        self.planted.append(value)
        return self.variables[-1]

    def domain_around(self, value, natural, siblings):
        rng = self.rng
        luck = rng.random()
        if luck < 0.4 and 1 < len(set(siblings)) <= self.room:
            # Shared domains are what lets a permutation have more than one solution.
            domain = Domain.of(siblings)
        elif luck < 0.8:
            size = min(self.room, rng.choice((1, 2, 2, 3, 3, 4, 5)))
            low = value - rng.randrange(size)
            domain = Domain.range(low, low + size - 1)
        else:
            domain = Domain.of([value, *(value + rng.randint(-4, 4) for _ in range(2))])
        return domain & Domain.range(0, domain.hi) if natural else domain


def _lengths(values):
    return [len(value) for value in values if isinstance(value, tuple)]
