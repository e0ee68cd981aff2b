"""Variables that only inequalities hold back, such as a makespan.

If moving a variable one way can break nothing but some inequalities and clauses, and cannot
worsen the objective, then some optimal solution has it as far that way as they allow.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator

from vcbls.classify.classification import Policy
from vcbls.classify.offers import image
from vcbls.constraints.catalogue import PREDICATES
from vcbls.constraints.roles import Bound, Definition, Kind
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Model, Term, Var
from vcbls.model.terms import domain_of, is_binary, variables_in

_LIFTED_BOUNDS = 3  # with fewer, a variable is as easy to move as the input that would replace it

Move = tuple[Var, int]
"""A variable and a direction: 1 is up, -1 is down."""


def _slopes(definition: Definition) -> Iterator[tuple[Term, int]]:
    """Each input, and whether the output rises (1), falls (-1) or may do either (0) with it."""
    name, args = definition.constraint.name, definition.constraint.args
    match name if definition.kind == "function" else None:
        case "int_lin_eq":
            own = args[0][args[1].index(definition.outputs[0])]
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
            elif (place := PREDICATES[constraint.name].capacity) is not None:
                self.bar(variables_in(constraint.args[:place] + constraint.args[place + 1 :]))
                self.barred.add((constraint.args[place], -1))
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
            self.bar(variables_in((*constraint.args, definition.inputs)))
            return
        for way in (1, -1):
            causes = [(var, way * slope) for var, slope in slopes if isinstance(var, Var)]
            bounds = self.bounds.get((output, way), ())
            if bounds and all(_guards(bound, constraint) for bound in bounds):
                for move in causes:
                    self.bounds[move] += [Bound(constraint, bound.constraint) for bound in bounds]
            elif self.barred.issuperset(causes):
                continue
            elif bounds or (output, way) in self.barred or not _stays_inside(definition, way):
                self.barred.update(causes)
            if (output, way) in self.barred:
                self.barred.update(causes)
        self.bar(variables_in(var for var, slope in slopes if not slope))


def _guards(bound: Bound, reified: Constraint) -> bool:
    plain_clause = bound.clause is None and bound.constraint.name == "bool_clause"
    return plain_clause and reified.name == "int_lin_le_reif"


def _stays_inside(definition: Definition, way: int) -> bool:
    var = definition.outputs[0]
    if definition.constraint.name in ("int_lin_le_reif", "bool_clause_reif", "array_bool_and"):
        return True
    args = definition.constraint.args
    if definition.constraint.name == "int_lin_eq" and abs(args[0][args[1].index(var)]) > 1:
        return False  # it may stop being a whole number
    possible, domain = image(definition, var), var.domain
    if domain.has_holes and (possible & Domain.range(domain.lo, domain.hi)) - domain:
        return False
    return possible.hi <= domain.hi if way > 0 else possible.lo >= domain.lo


def _rivals(bound: Bound) -> list[Move]:
    """The moves that use up the same room."""
    moves = _threats(bound.constraint)
    if bound.clause is None:
        return moves
    flag = bound.constraint.args[-1]
    if flag in bound.clause.args[1]:
        moves = [(var, -way) for var, way in moves]
    return moves + [move for move in _threats(bound.clause) if move[0] is not flag]


class _Tightener:
    def __init__(self, analysis: _Analysis, free: Callable[[Var], bool]) -> None:
        self.analysis = analysis
        self.free = free
        self.found: dict[Var, Definition] = {}
        self.used: set[Constraint] = set()

    def usable(self, var: Var, way: int, competes: Callable[[Move], bool]) -> list[Bound]:
        """The bounds that could be solved for the variable."""
        if var in self.found or var.domain.has_holes or not self.free(var):
            return []
        unlimited = abs(var.domain.lo if way < 0 else var.domain.hi) > 1 << 60
        bounds = {}
        for bound in self.analysis.bounds.get((var, way), ()):
            owner = bound.clause or bound.constraint
            moves = _rivals(bound)
            others = [move for move in moves if move[0] is not var]
            if owner in self.used or len(others) != len(moves) - 1 or any(map(competes, others)):
                continue
            sources = (self.analysis.defined_by.get(other) for other, _ in others)
            if any(
                source and len(source.inputs) < 8 and var in source.inputs for source in sources
            ):
                continue
            # With every bound switched off, an unbounded variable would have nowhere to stop.
            if not (unlimited and bound.clause):
                bounds[owner] = bound
        return list(bounds.values())

    def is_whole(self, var: Var, way: int, bounds: list[Bound]) -> bool:
        """Whether nothing else holds the variable back."""
        move = (var, way)
        return move not in self.analysis.barred and len(bounds) == len(self.analysis.bounds[move])

    def define(self, var: Var, way: int, bounds: list[Bound], kind: Kind) -> list[Move]:
        """Returns the moves that would make more room."""
        rivals = [move for bound in bounds for move in _rivals(bound) if move[0] is not var]
        owners = tuple(bound.clause or bound.constraint for bound in bounds)
        inputs = tuple(dict.fromkeys(other for other, _ in rivals))
        self.used.update(owners)
        self.found[var] = Definition(owners[0], (var,), inputs, kind, owners, tuple(bounds), way)
        return [(other, -threat) for other, threat in rivals]

    def follow_objective(self, wave: list[Move], policy: Policy) -> None:
        pushed: set[Move] = set()
        direct = True
        while wave:
            leaves = []
            for var, way in wave:  # grows while it is read
                if (var, way) not in pushed:
                    pushed.add((var, way))
                    if (definition := self.analysis.defined_by.get(var)) is None:
                        leaves.append((var, way))
                    else:
                        wave += [
                            (x, way * s) for x, s in _slopes(definition) if s and isinstance(x, Var)
                        ]
            wave = []
            for var, way in leaves:
                # Where several variables share the room, as in a knapsack, search must divide it.
                bounds = self.usable(var, way, lambda move: move in pushed and self.free(move[0]))
                plain = [bound for bound in bounds if bound.clause is None]
                if bounds and self.is_whole(var, way, bounds):
                    wave += self.define(var, way, bounds, "bound")
                elif is_binary(var):
                    continue
                elif direct and policy.lift and len(bounds) >= _LIFTED_BOUNDS:
                    wave += self.define(var, way, bounds, "lift")
                elif policy.precedences and plain:
                    wave += self.define(var, way, plain, "lift")
            direct = False

    def settle_switch(self, var: Var) -> None:
        """A Boolean that is wanted one way, and held back only by what the others decide."""
        for way in (1, -1):
            if self.analysis.bounds.get((var, -way)) or (var, -way) in self.analysis.barred:
                bounds = self.usable(
                    var, way, lambda move: is_binary(move[0]) and self.free(move[0])
                )
                if bounds and self.is_whole(var, way, bounds):
                    self.define(var, way, bounds, "bound")


def tightened(
    model: Model,
    policy: Policy,
    order: list[Definition],
    others: list[Constraint],
    free: Callable[[Var], bool],
) -> list[Definition]:
    """Definitions for the free variables that the objective pushes against inequalities, and for
    Booleans that only switch constraints on. `others` are the constraints that define nothing."""
    if not any(constraint.name in ("int_lin_le", "bool_clause") for constraint in others):
        return []
    tightener = _Tightener(_Analysis(model, order, others), free)
    if isinstance(model.objective, Var):
        way = -1 if model.sense == "minimize" else 1
        tightener.follow_objective([(model.objective, way)], policy)
    decisions = set(model.decisions)
    for var in model.variables:
        if is_binary(var) and var not in decisions and free(var):
            tightener.settle_switch(var)
    return list(tightener.found.values())
