"""Leaving out the constraints that a model marks as redundant, and satisfying them afterwards.

The mark is a hint only. Models put it on constraints that they need, and MiniZinc shares
subexpressions between marked constraints and others. So what is left is a relaxation, whose bounds
hold for the model but whose solutions may have no completion.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

from vcbls.model.model import Constraint, Model, Phase, Term, Value, Var
from vcbls.presolve.backtracking import Backtracker
from vcbls.presolve.simplified import Simplified

_BASE_WORK = 1_000_000  # with the next, the cap on one completion
_WORK_PER_CONSTRAINT = 2_000
_REPAIRS = ("input_order", "dom_w_deg")
_MOST_REPAIRED = 30_000  # constraints: a search through more takes seconds


class Redundancy:
    """Parts a simplified model into its `essential` share and the constraints `left_out`."""

    def __init__(self, whole: Simplified) -> None:
        self.essential = self._whole = whole
        model = whole.model
        self.left_out = _dispensable(model)
        self._given: list[Var] = []
        if self.left_out:
            gone = set(self.left_out)
            kept = [constraint for constraint in model.constraints if constraint not in gone]
            completed = {*_variables(gone)} - {model.objective, *_variables(kept)}
            self._given = [var for var in model.variables if var not in completed]
            self.essential = whole.part(self._given, kept)

    def candidates(self, assignment: dict[Var, Value]) -> Iterator[list[Value]]:
        """What may be solutions of the original model, from one of the essential share.

        The first keeps all its values, and sets what only the constraints left out read. The others
        keep what they can: a marked constraint often rules out one of several equivalent solutions.
        """
        whole, model = self._whole, self._whole.model
        known = whole.project(assignment)
        given = {var: known[var] for var in self._given}
        work = _BASE_WORK + _WORK_PER_CONSTRAINT * len(self.left_out)
        # Where nothing is left to set, the caller's check is all it takes.
        if len(given) == len(known):
            yield whole.restore([given[var] for var in model.variables])
        elif found := self._completer.first([_phase(model.decisions, "dom_w_deg")], work, given):
            yield whole.restore(found)
        decisions = [var for var in model.decisions if var in given]
        for rule in _REPAIRS if len(model.constraints) <= _MOST_REPAIRED else ():
            phases = [_phase(decisions, rule), _phase(model.variables, rule)]
            if found := self._repairer.first(phases, _BASE_WORK, prefer=given):
                yield whole.restore(found)

    @cached_property
    def _completer(self) -> Backtracker:
        return Backtracker(replace(self._whole.model, constraints=self.left_out))

    @cached_property
    def _repairer(self) -> Backtracker:
        return Backtracker(self._whole.model)


def _phase(variables: list[Var], rule: str) -> Phase:
    return Phase(tuple(variables), rule, "min")


def _dispensable(model: Model) -> list[Constraint]:
    """The marked constraints, and the definitions that only they read.

    MiniZinc marks a definition by who first asked for it, and those under a connective not at all.
    """
    marked = [constraint for constraint in model.constraints if constraint.redundant]
    if not marked:
        return []
    definitions: dict[Term, Constraint] = {}
    for constraint in sorted(model.constraints, key=lambda constraint: constraint.redundant):
        var = constraint.defines
        if var and (var.introduced or var is model.objective):
            definitions.setdefault(var, constraint)

    def with_definitions(constraints: list[Constraint]) -> set[Constraint]:
        found = set(constraints)
        while constraints:
            read = (definitions.get(var) for var in _variables(constraints))
            constraints = [*{each for each in read if each is not None} - found]
            found.update(constraints)
        return found

    doubtful = with_definitions(marked)
    roots = [c for c in model.constraints if c not in doubtful]
    if model.objective in definitions:
        roots.append(definitions[model.objective])
    kept = with_definitions(roots)
    # A plain constraint such as `a[i] <= 5` survives only as the domain of a defined integer.
    searched = set(_variables(kept))
    for constraint in model.constraints:
        var = constraint.defines
        plain = var and var.kind == "int" and not constraint.redundant and constraint not in kept
        if plain and all(x is var or x in searched for x in _variables([constraint])):
            kept.add(constraint)
            searched.update(_variables([constraint]))
    return [constraint for constraint in model.constraints if constraint not in kept]


def _variables(constraints: Iterable[Constraint]) -> Iterator[Var]:
    seen: set[int] = set()  # thousands of element constraints may share one array
    for constraint in constraints:
        for arg in constraint.args:
            if type(arg) is Var:
                yield arg
            elif type(arg) is tuple and id(arg) not in seen:
                seen.add(id(arg))
                yield from (term for term in arg if type(term) is Var)
