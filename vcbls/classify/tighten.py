"""Variables that only inequalities hold back, such as a makespan.

If moving a variable one way can break nothing but some inequalities and clauses, and cannot
worsen the objective, then some optimal solution has it as far that way as they allow.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator

from vcbls.classify.images import image
from vcbls.classify.structure import Bound, Definition, domain_of, is_binary, variables_in
from vcbls.flatzinc.model import Constraint, Model, Term, Var

Move = tuple[Var, int]
"""A variable and a direction: 1 is up, -1 is down."""


def _slopes(definition: Definition) -> Iterator[tuple[Term, int]]:
    """Each input, and whether the output rises (1), falls (-1) or may do either (0) with it."""
    name, args = definition.constraint.name, definition.constraint.args
    match name:
        case "int_lin_eq" if abs(own := args[0][args[1].index(definition.outputs[0])]) == 1:
            for coef, var in zip(args[0], args[1], strict=True):
                if var is not definition.outputs[0]:
                    yield var, -1 if coef * own > 0 else 1
        case "int_lin_le_reif":
            yield from ((var, -1 if c > 0 else 1) for c, var in zip(args[0], args[1], strict=True))
        case "bool_clause_reif":
            yield from ((var, 1) for var in args[0])
            yield from ((var, -1) for var in args[1])
        case "array_bool_and" | "array_int_maximum" | "array_int_minimum":
            yield from ((var, 1) for var in definition.inputs)
        case "array_var_int_element":
            yield from ((var, int(var is not args[0])) for var in definition.inputs)
        case "int_times":
            for factor, other in (args[:2], args[1::-1]):
                yield factor, int(domain_of(other).lo >= 0 and domain_of(factor).lo >= 0)
        case _:
            yield from ((var, 0) for var in definition.inputs)


def _threats(constraint: Constraint) -> list[Move]:
    """The moves that may break an inequality or a clause."""
    args = constraint.args
    if constraint.name == "bool_clause":
        return [(var, -1) for var in args[0]] + [(var, 1) for var in args[1]]
    return [(var, 1 if coef > 0 else -1) for coef, var in zip(args[0], args[1], strict=True)]


class _Analysis:
    def __init__(self, model: Model, order: list[Definition], others: list[Constraint]) -> None:
        self.barred: set[Move] = set()  # moves that may do harm which no bound describes
        self.bounds: dict[Move, list[Bound]] = defaultdict(list)
        self.defined_by = {var: definition for definition in order for var in definition.outputs}
        if isinstance(model.objective, Var):
            self.barred.add((model.objective, 1 if model.sense == "minimize" else -1))
        for constraint in others:
            if constraint.name in ("int_lin_le", "bool_clause"):
                for move in _threats(constraint):
                    self.bounds[move].append(Bound(constraint))
            elif constraint.name == "vcbls_cumulative":
                self.bar(variables_in(constraint.args[:3]))
                self.barred.add((constraint.args[3], -1))
            else:
                self.bar(variables_in(constraint.args))
        for definition in reversed(order):
            self.pass_down(definition)

    def bar(self, variables: tuple[Var, ...]) -> None:
        self.barred.update([(var, way) for var in variables for way in (1, -1)])

    def pass_down(self, definition: Definition) -> None:
        """Whatever harm an output's move may do, so may the moves of inputs that cause it."""
        constraint, output = definition.constraint, definition.outputs[0]
        slopes = list(_slopes(definition))
        if not any(slope for _, slope in slopes):
            self.bar(variables_in(constraint.args))
            return
        for way in (1, -1):
            causes = [(var, way * slope) for var, slope in slopes if isinstance(var, Var)]
            bounds = self.bounds.get((output, way), ())
            if (output, way) in self.barred:
                self.barred.update(causes)
            elif len(bounds) == 1 and _guards(bounds[0], constraint):
                for move in causes:
                    self.bounds[move].append(Bound(constraint, bounds[0].constraint))
            elif bounds or not _stays_inside(definition, way):
                self.barred.update(causes)
        self.bar(variables_in(var for var, slope in slopes if not slope))


def _guards(bound: Bound, reified: Constraint) -> bool:
    plain_clause = bound.clause is None and bound.constraint.name == "bool_clause"
    return plain_clause and reified.name == "int_lin_le_reif"


def _stays_inside(definition: Definition, way: int) -> bool:
    var = definition.outputs[0]
    if definition.constraint.name in ("int_lin_le_reif", "bool_clause_reif", "array_bool_and"):
        return True
    outside = image(definition, var) - var.domain
    return not outside or (outside.hi < var.domain.lo if way > 0 else outside.lo > var.domain.hi)


def _rivals(bound: Bound) -> list[Move]:
    """The moves that use up the same room."""
    moves = _threats(bound.constraint)
    if bound.clause is None:
        return moves
    flag = bound.constraint.args[-1]
    if flag in bound.clause.args[1]:
        moves = [(var, -way) for var, way in moves]
    return moves + [move for move in _threats(bound.clause) if move[0] is not flag]


def tightened(
    model: Model, order: list[Definition], others: list[Constraint], free: Callable[[Var], bool]
) -> list[Definition]:
    """Definitions for the free variables that the objective pushes against inequalities, and for
    Booleans that only switch constraints on. `others` are the constraints that define nothing."""
    if not any(constraint.name in ("int_lin_le", "bool_clause") for constraint in others):
        return []
    analysis = _Analysis(model, order, others)
    found: dict[Var, Definition] = {}
    used: set[Constraint] = set()
    pushed: set[Move] = set()

    def tighten(var: Var, way: int, competes: Callable[[Move], bool]) -> list[Move]:
        bounds = analysis.bounds.get((var, way))
        if not bounds or (var, way) in analysis.barred or var in found or not free(var):
            return []
        limit = var.domain.lo if way < 0 else var.domain.hi
        owners = {bound.clause or bound.constraint for bound in bounds}
        if var.domain.has_holes or len(owners) < len(bounds) or not used.isdisjoint(owners):
            return []
        rivals = []
        for bound in bounds:
            moves = _rivals(bound)
            others = [move for move in moves if move[0] is not var]
            if len(others) != len(moves) - 1 or any(map(competes, others)):
                return []
            rivals += others
        if abs(limit) > 1 << 60 and any(bound.clause for bound in bounds):
            return []  # with every bound switched off, it would have nowhere to stop
        used.update(owners)
        inputs = tuple(dict.fromkeys(other for other, _ in rivals))
        found[var] = Definition(bounds[0].constraint, (var,), inputs, "bound", tuple(bounds), way)
        return [(other, -threat) for other, threat in rivals]

    wave: list[Move] = []
    if isinstance(model.objective, Var):
        wave = [(model.objective, -1 if model.sense == "minimize" else 1)]
    while wave:
        leaves = []
        for var, way in wave:  # grows while it is read
            if (var, way) not in pushed:
                pushed.add((var, way))
                if (definition := analysis.defined_by.get(var)) is None:
                    leaves.append((var, way))
                else:
                    wave += [
                        (x, way * s) for x, s in _slopes(definition) if s and isinstance(x, Var)
                    ]
        # Where several variables share the room, as in a knapsack, the search must divide it.
        wave = [
            move
            for var, way in leaves
            for move in tighten(var, way, lambda move: move in pushed and free(move[0]))
        ]
    decisions = set(model.decisions)
    for var in model.variables:
        if is_binary(var) and var not in decisions:
            for way in (1, -1):
                if (var, -way) in analysis.bounds or (var, -way) in analysis.barred:
                    tighten(var, way, lambda move: is_binary(move[0]) and free(move[0]))
    return list(found.values())
