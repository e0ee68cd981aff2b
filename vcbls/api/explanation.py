"""What vcbls makes of a model, and what in it suits local search badly."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from vcbls.api.display import Displayed, Table
from vcbls.api.names import Names, label
from vcbls.api.source import Source
from vcbls.classify import Classification, Policy, Role, classify
from vcbls.flatzinc.syntax import shorten
from vcbls.floats.surrogate import Surrogate
from vcbls.graph.graph import Graph, Group, Ints, Keeps, Op
from vcbls.lowering import Lowered, lower
from vcbls.minizinc.glossary import Glossary
from vcbls.model.model import Constraint, Term, Var
from vcbls.model.terms import is_binary
from vcbls.presolve import Simplified, Unsatisfiable, simplify
from vcbls.presolve.redundancy import Redundancy
from vcbls.structures.recognition import recognise

_ROLES: tuple[Role, ...] = ("one-way", "implicit", "soft", "implied")
_NEIGHBOURHOODS = {  # what is kept, and the moves
    Keeps.NOTHING: ("domains only", "reassign, swap"),
    Keeps.CARDINALITY: ("counts of values", "swap, reassign within the counts"),
    Keeps.SUM: ("a sum", "transfer an amount"),
    Keeps.CIRCUIT: ("a circuit", "move or reverse a segment"),
    Keeps.SUBCIRCUIT: ("a subcircuit", "as for a circuit, insert, remove"),
}
_MOST_LEFT = 5  # constraints that are named
_STRUCTURAL = ("circuit", "subcircuit", "inverse")
# From here on a trait is worth a remark.
_DEEP = 100  # levels
_LARGE_DOMAIN = 10_000  # values
_MANY = 1_000  # nodes in a cone, or clauses
_WIDE_CONE = 0.25  # of the graph


class Explanation(Displayed):
    """It shows as tables: the structures, and the formulation that the walks begin with."""

    def __init__(self, source: Source) -> None:
        # SciPy is slow to import, and loading a model does not need it.
        from vcbls.engine.plan import cone_sizes, is_dense

        names, glossary, surrogate = source.names, source.glossary, source.surrogate
        self._parts = [_floats(surrogate)] if surrogate else []
        try:
            simplified = simplify(surrogate.model if surrogate else source.model)
        except Unsatisfiable:
            verdict = "Simplification proves that the model has no solution."
            if surrogate and not surrogate.exact:
                verdict = "With its floats rounded so, the model has no solution."
            self._parts.append(Table(verdict, []))
            return
        whole, redundancy = simplified, Redundancy(simplified)
        left_out = len(redundancy.left_out) if redundancy.essential.model.variables else 0
        simplified = redundancy.essential if left_out else whole
        self._parts.append(_simplification(simplified, left_out))
        if not simplified.model.variables:
            self._parts.append(Table("Simplification fixes every variable.", []))
            return
        classification = classify(simplified.model, Policy())
        lowered = lower(simplified.model, classification)
        graph = lowered.graph
        cones = cone_sizes(graph)
        if glossary.quick:
            glossary.look_up()
        labels = _Labels(names, simplified, glossary)
        objective = simplified.model.objective
        remarks = [(text,) for text in _remarks(objective, classification, lowered, cones, labels)]
        self._parts += [
            *_structures(simplified, labels),
            _constraints(classification),
            _variables(names, whole, simplified, classification),
            _neighbourhoods(lowered, labels),
            _graph(graph, cones, "dense" if is_dense(graph, "auto") else "sparse"),
            Table("What suits local search badly", remarks or [("Nothing stands out.",)]),
        ]

    def _tables(self) -> list[Table]:
        return self._parts


class _Labels(dict[Var, str]):
    """The modeller's name, such as `q[3]`, for each variable of the simplified model."""

    def __init__(self, names: Names, simplified: Simplified, glossary: Glossary) -> None:
        self.glossary = glossary
        for output in names.values():
            for place, term in enumerate(output.terms):
                if isinstance(term, Var) and term.kind in ("int", "bool"):
                    image = simplified.image(term)
                    if isinstance(image, Var) and image not in self:
                        self[image] = label(output, place)

    def __missing__(self, var: Var) -> str:
        return self.glossary.name(var)

    def some(self, variables: list[Var]) -> str:
        ends = variables if len(variables) <= 2 else [variables[0], None, variables[-1]]
        return ", ".join("..." if var is None else self[var] for var in ends)

    def located(self, variables: list[Var]) -> str:
        return self.some(variables) + self.where(variables)

    def where(self, items: Sequence[Constraint | Var]) -> str:
        places = self.glossary.lines(items)
        return f" ({places})" if places else ""


def _floats(surrogate: Surrogate) -> Table:
    order = surrogate.order
    rows = [
        ("computed", f"{len(order.definitions):,}"),
        ("free", f"{len(order.free):,}"),
        ("as integers", "exact" if surrogate.exact else "rounded, so nothing is proved"),
    ]
    return Table("Floats, which the tables below count in integers", rows)


def _structures(simplified: Simplified, labels: _Labels) -> Iterator[Table]:
    structures, obstacles = recognise(simplified.model)
    for structure in structures:
        remainder = structure.remainder
        left = [labels.glossary.describe(root) for root in remainder.roots[:_MOST_LEFT]]
        if len(remainder.roots) > len(left):
            left.append(f"and {len(remainder.roots) - len(left):,} more")
        if remainder.costs:
            terms = labels.some(list(remainder.costs))
            left.append(f"{len(remainder.costs):,} of the objective's terms: {terms}")
        rows = [("left to the graph", text) for text in left or ["nothing"]]
        yield Table(structure.kind, [*structure.describe(labels.__getitem__), *rows])
    if obstacles:
        reasons = [(sentence.format(labels[var]) + ".",) for sentence, var in obstacles]
        yield Table("What stood in the way of a structure", reasons)


def _simplification(simplified: Simplified, left_out: int) -> Table:
    counts = simplified.statistics
    rows = [
        (what, f"{counts[f'{what} before']:,} -> {counts[f'{what} after']:,}")
        for what in ("variables", "constraints")
    ]
    for what in ("variables fixed", "variables merged", "values removed by probing"):
        rows.append((what, f"{counts[what]:,}"))
    if counts["set variables"]:
        rows.append(("sets made into Booleans", f"{counts['set variables']:,}"))
    if left_out:
        rows.append(("redundant constraints left out", f"{left_out:,}"))
    if counts["work cap reached"]:
        rows.append(("propagation", "stopped at its work cap"))
    return Table("Simplification", rows)


def _predicate(constraint: Constraint) -> str:
    return constraint.name.removeprefix("vcbls_")


def _constraints(classification: Classification) -> Table:
    counts = Counter(
        (_predicate(constraint), role) for constraint, role in classification.roles.items()
    )
    names = Counter(map(_predicate, classification.roles)).most_common()
    rows = [(name, *(f"{counts[name, role]:,}" for role in _ROLES)) for name, _ in names]
    return Table("Constraints", rows, ("predicate", *_ROLES))


def _variables(
    names: Names, whole: Simplified, simplified: Simplified, classification: Classification
) -> Table:
    defined = set(classification.defined)
    rows = []
    for name, output in names.items():
        if output.kind in ("int", "bool"):
            images = [simplified.image(x) for x in output.terms if isinstance(x, Var)]
            free = [image for image in images if isinstance(image, Var)]
            searched = sum(var not in defined for var in free)
            # What only redundant constraints read is computed when a solution is completed.
            unfixed = sum(isinstance(whole.image(x), Var) for x in output.terms if type(x) is Var)
            rows.append((shorten(name), searched, unfixed - searched, len(output.terms) - unfixed))
    everything = ("(all)", len(simplified.model.variables) - len(defined), len(defined), "")
    return Table("Variables", [everything, *rows], ("name", "searched", "defined", "fixed"))


def _neighbourhoods(lowered: Lowered, labels: _Labels) -> Table:
    variable = {number: var for var, number in lowered.input_of.items()}
    rows = []
    for group in sorted(lowered.graph.groups, key=lambda group: -len(group.inputs)):
        named = labels.some([variable[k] for k in group.inputs if k in variable])
        rows.append((named or "(internal)", f"{len(group.inputs):,}", *_neighbourhood(group)))
    return Table("Neighbourhoods", rows, ("variables", "count", "keeps", "moves"))


def _neighbourhood(group: Group) -> tuple[str, str]:
    if (
        group.keeps == Keeps.CARDINALITY
        and group.most == 1
        and all(c[2] <= 1 for c in group.counts)
    ):
        return "all different", "swap, reassign to an unused value"
    return _NEIGHBOURHOODS[group.keeps]


def _graph(graph: Graph, cones: Ints, plan: str) -> Table:
    rows = [
        ("nodes", f"{graph.nodes:,} in {graph.level.max() + 1:,} levels"),
        ("rows", f"{np.count_nonzero(graph.sign):,}"),
        ("integers", "32 bits" if graph.narrow else "64 bits"),
    ]
    if len(cones):
        sizes = (
            f"mean {cones.mean():,.0f}, median {np.median(cones):,.0f}, most {cones.max():,} nodes"
        )
        rows.append(("cones, sampled", sizes))
    return Table("Graph", [*rows, ("plan", plan)])


def _remarks(
    objective: Term, classification: Classification, lowered: Lowered, cones: Ints, labels: _Labels
) -> Iterator[str]:
    graph = lowered.graph
    soft = [constraint for constraint, role in classification.roles.items() if role == "soft"]
    names = Counter(map(_predicate, soft))
    free = classification.independent
    if unbounded := [var for var in free if not var.domain.bounded]:
        yield f"No bounds on {labels.located(unbounded)}, so a guessed range is searched."
    if large := [var for var in free if var.domain.bounded and var.domain.size > _LARGE_DOMAIN]:
        named = labels.located(large)
        yield f"Over {_LARGE_DOMAIN:,} values for {named}, so moves only sample them."
    if isinstance(objective, Var) and objective in lowered.input_of:
        named = "" if objective.anonymous else f" {labels[objective]}"
        named += labels.where([objective])
        yield f"The objective{named} is searched. Define it by an equation."
    if equations := [c for c in soft if c.name == "int_lin_eq" and len(c.args[0]) > 2]:
        count = f"{len(equations):,}{labels.where(equations)}"
        yield f"Soft linear equations: {count}. A move of one variable breaks each it is in."
    for name in _STRUCTURAL:
        if names[name]:
            yield f"Soft {name} constraints: {names[name]:,}. Put each on variables of its own."
    if orders := names["lex_less"] + names["lex_lesseq"]:
        yield f"Lexicographic orders: {orders:,}. Mark those that only break symmetry."
    if names["bool_clause"] > _MANY and 2 * sum(map(is_binary, free)) > graph.inputs:
        yield f"Clauses over searched Booleans: {names['bool_clause']:,}. Globals move better."
    if graph.level.max() > _DEEP:
        yield f"Definitions are {graph.level.max():,} deep. A sum or a global would be faster."
    # A cone holds all the bins of a histogram, but a move changes few of them.
    items = graph.op >= Op.ITEM
    bins = sum(dict(zip(graph.offset[items], graph.size[items], strict=True)).values())
    if len(cones) and cones.mean() - bins > max(_MANY, _WIDE_CONE * graph.nodes):
        yield f"A move reaches {cones.mean() / graph.nodes:.0%} of the graph, so few are scored."
    if not graph.narrow:
        yield "Values may pass 32 bits, which slows scoring. Smaller domains or units would help."
