"""Random uses of MiniZinc's globals, written from random constraints on the native predicates."""

from dataclasses import dataclass

from tests.random_models import Builder, text_of
from vcbls.model.model import Var


def at(xs, first):
    return f"array1d({first}..{first + len(xs) - 1}, {ints(xs)})"


def ints(xs):
    return "[" + ", ".join(map(term, xs)) + "]"


def term(x):
    return f"bool2int({x.name})" if isinstance(x, Var) and x.kind == "bool" else text_of(x, "I")


def bools(xs):
    return "[" + ", ".join(f"{term(x)} mod 2 = 0" for x in xs) + "]"


def grid(rows, columns, entries):
    return f"array2d(1..{rows}, {columns}, {entries})"


def call(name):
    """The global that takes the native's arguments as they are."""

    def write(*args):
        return f"{name}({', '.join(ints(a) if isinstance(a, tuple) else term(a) for a in args)})"

    return write


def table(write):
    return lambda xs, t: f"table({write(xs)}, {grid(len(t) // len(xs), f'1..{len(xs)}', write(t))})"


def regular(xs, states, symbols, targets, start, final):
    d = grid(states, f"1..{symbols}", ints(targets))
    return f"regular({at(xs, 0)}, {states}, {symbols}, {d}, {start}, {term(final)})"


def regular_from_zero(xs, states, symbols, targets, start, final):
    alphabet = f"0..{symbols - 1}"
    d = grid(states, alphabet, ints(targets))
    return f"regular({ints(xs)}, {states}, {alphabet}, {d}, {start}, {term(final)})"


def capacities(load, bins, weights, first):
    capacity = tuple(x.domain.hi if isinstance(x, Var) else x for x in load)
    capacity = [max(c, 0) for c in capacity]
    return f"bin_packing_capa({at(capacity, first)}, {ints(bins)}, {ints(weights)})"


def branches(template):
    def write(xs):
        return template.format(*(term(xs[k % len(xs)]) for k in range(5)))

    return write


# name: (the native predicate that supplies the arguments, how to write the constraint)
GLOBALS = {
    name: (name, call(name))
    for name in (
        *("all_different", "all_different_except", "global_cardinality", "among", "nvalue"),
        *("cumulative", "disjunctive", "disjunctive_strict", "diffn", "diffn_nonstrict"),
        *("increasing", "strictly_increasing", "lex_less", "lex_lesseq", "sort"),
    )
}
GLOBALS |= {
    f"count_{relation}": ("count", call(f"count_{relation}"))
    for relation in ("eq", "neq", "leq", "lt", "geq", "gt")
}
GLOBALS |= {
    "count_function": ("count", lambda xs, v, n: f"count({ints(xs)}, {term(v)}) <= {term(n)}"),
    "at_least": ("all_different", lambda xs: f"at_least(1, {ints(xs)}, 1)"),
    "member": ("count", lambda xs, v, _: f"member({ints(xs)}, {term(v)})"),
    "member_bool": ("count", lambda xs, v, _: f"member({bools(xs)}, {term(v)} > 0)"),
    "except_0": ("all_different", call("alldifferent_except_0")),
    "circuit": ("circuit", lambda xs, first: f"circuit({at(xs, first)})"),
    "subcircuit": ("subcircuit", lambda xs, first: f"subcircuit({at(xs, first)})"),
    "inverse": ("inverse", lambda f, g, i, j: f"inverse({at(f, i)}, {at(g, j)})"),
    "gcc_closed": ("global_cardinality", call("global_cardinality_closed")),
    "gcc_low_up": ("global_cardinality_low_up", call("global_cardinality")),
    "gcc_low_up_closed": ("global_cardinality_low_up", call("global_cardinality_closed")),
    "bin_packing_load": (
        "bin_packing_load",
        lambda load, b, w, first: f"bin_packing_load({at(load, first)}, {ints(b)}, {ints(w)})",
    ),
    "bin_packing_capa": ("bin_packing_load", capacities),
    "bin_packing": ("bin_packing_load", lambda _, b, w, _f: call("bin_packing")(3, b, w)),
    "table": ("table", table(ints)),
    "table_bool": ("table", table(bools)),
    "regular": ("regular", regular),
    "regular_set": ("regular", regular_from_zero),
    "lex_less_bool": ("lex_less", lambda xs, ys: f"lex_less({bools(xs)}, {bools(ys)})"),
    "lex_lesseq_bool": ("lex_lesseq", lambda xs, ys: f"lex_lesseq({bools(xs)}, {bools(ys)})"),
    "maximum_arg": ("arg_max", lambda xs, i, first: f"maximum_arg({at(xs, first)}, {term(i)})"),
    "minimum_arg": ("arg_min", lambda xs, i, first: f"minimum_arg({at(xs, first)}, {term(i)})"),
    "arg_max_bool": ("arg_max", lambda xs, i, _: f"arg_max({bools(xs)}) <= {term(i)}"),
    "arg_min_bool": ("arg_min", lambda xs, i, _: f"arg_min({bools(xs)}) <= {term(i)}"),
    "maximum": ("array_int_maximum", call("maximum")),
    "minimum": ("array_int_minimum", call("minimum")),
    "increasing_bool": ("increasing", lambda xs: f"increasing({bools(xs)})"),
    "decreasing": ("increasing", lambda xs: f"decreasing({at(xs[::-1], 0)})"),
    "strictly_decreasing": (
        "strictly_increasing",
        lambda xs: f"strictly_decreasing({at(xs[::-1], 0)})",
    ),
    "value_precede": ("all_different", lambda xs: f"value_precede(1, 0, {at(xs, 2)})"),
    "value_precede_chain": (
        "all_different",
        lambda xs: f"value_precede_chain([2, 0, 1], {ints(xs)})",
    ),
    "seq_precede_chain": ("all_different", lambda xs: f"seq_precede_chain({at(xs, 0)})"),
    "if_two_constants": ("all_different", branches("(if {0} > 0 then 2 else -1 endif) >= {1}")),
    "sliding_sum": ("all_different", lambda xs: f"sliding_sum(-1, 3, 2, {at(xs, 0)})"),
    "power": ("all_different", branches("pow({0}, 2) >= {1} + 1")),
    "if_int": (
        "all_different",
        branches("(if {0} > 0 then 4 elseif {1} < 1 then -2 else 1 endif) > {2}"),
    ),
    "if_var_int": (
        "all_different",
        branches("(if {0} > 0 then {1} elseif {2} < 1 then {3} else 1 endif) >= {4}"),
    ),
    "if_bool": (
        "all_different",
        branches("if {0} > 0 then {1} > 1 elseif {2} < 1 then {3} != 0 else {4} < 2 endif"),
    ),
    "if_partial": (
        "all_different",
        branches("(if {0} > 0 then [3, 0][{1}] else [2, 4, 1][{2} + 2] endif) > {3}"),
    ),
}


@dataclass
class Case:
    constraint: str
    variables: list[Var]

    def declarations(self):
        kinds = ("bool" if v.kind == "bool" else text_of(v.domain, "s") for v in self.variables)
        pairs = zip(kinds, self.variables, strict=True)
        return "".join(f"var {kind}: {var.name};\n" for kind, var in pairs)

    def __repr__(self):
        return f"{self.declarations()}constraint {self.constraint};"


def random_case(rng, name, prefix):
    """No array is empty: many standard decompositions stop with an error on those."""
    native, write = GLOBALS[name]
    native = native if native.startswith("array_") else f"vcbls_{native}"
    while True:
        builder = Builder(rng, room=100)
        args = builder.constraint(native, planted=True).args
        if () not in args and any(var.domain.size > 1 for var in builder.variables):
            break
    for var in builder.variables:
        var.name = prefix + var.name
    return Case(write(*args), builder.variables)
