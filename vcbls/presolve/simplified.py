"""The rounds of simplification, and the maps between the original model and the result."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Model, Term, Value, Var
from vcbls.presolve.network import Network, aliased
from vcbls.presolve.probing import probe
from vcbls.presolve.sets import Members, expand_assignment, expand_sets
from vcbls.propagation.store import Cell

MAX_ROUNDS = 3  # a further round merges the aliases that the one before uncovered
BASE_WORK = 2_000_000  # with the next, the cap on one round of propagation
WORK_PER_CONSTRAINT = 200


class Simplified:
    """A simplified model, whose solutions `restore` maps one to one onto the original's."""

    def __init__(
        self,
        num_original: int,
        members: Members,
        model: Model,
        images: list[Term],
        statistics: dict[str, int],
    ) -> None:
        self.model = model
        self.statistics = statistics
        self._members = members
        self._images = images  # [variables once sets are expanded]
        # `restore` reads from the values, followed by the constants.
        self._constants = list({term for term in images if not isinstance(term, Var)})
        place = {value: k for k, value in enumerate(self._constants, len(model.variables))}
        self._sources = [term.index if isinstance(term, Var) else place[term] for term in images]
        self._num_original = num_original

    def image(self, var: Var) -> Term:
        """What stands for an integer or Boolean variable of the original model."""
        return self._images[var.index]

    def member(self, var: Var, element: int) -> Term:
        """What says whether a set variable of the original model holds an element."""
        bit = self._members[var].get(element)
        return 0 if bit is None else self._images[bit.index]

    def restore(self, values: Sequence[int]) -> list[Value]:
        """The original model's assignment, from one of the simplified model."""
        pool = [*map(int, values), *self._constants]
        restored: list[Value] = [pool[source] for source in self._sources]
        for var, bits in self._members.items():
            held = (element for element, bit in bits.items() if restored[bit.index])
            restored[var.index] = Domain.of(held)
        del restored[self._num_original :]
        return restored

    def project(self, assignment: dict[Var, Value]) -> dict[Var, int]:
        """The simplified model's share of a partial assignment. Values are not checked."""
        return {
            image: value
            for var, value in expand_assignment(assignment, self._members).items()
            if isinstance(image := self._images[var.index], Var)
        }

    def part(self, variables: list[Var], constraints: list[Constraint]) -> Simplified:
        """A relaxation to some constraints and their variables. `restore` guesses the others."""
        fresh = {var: replace(var, index=index) for index, var in enumerate(variables)}
        arrays: dict[int, tuple[Any, ...]] = {}  # by id, so that a shared array stays shared

        def image(term: Any) -> Any:
            if type(term) is Var:
                return fresh.get(term) or _some_value(term.domain)
            if type(term) is tuple:
                if id(term) not in arrays:
                    arrays[id(term)] = tuple(map(image, term)) if Var in map(type, term) else term
                return arrays[id(term)]
            return term

        constraints = [
            c.rewritten(c.name, tuple(map(image, c.args)), c.defines and fresh.get(c.defines))
            for c in constraints
        ]
        model = _carried_over(self.model, list(fresh.values()), constraints, image)
        images = list(map(image, self._images))
        return Simplified(self._num_original, self._members, model, images, self.statistics)


def _some_value(domain: Domain) -> int:
    return 0 if 0 in domain else min((end for span in domain.intervals for end in span), key=abs)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Building many linked objects sets off the cycle collector again and again, to no end."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@collector_paused()
def simplify(original: Model, propagating: bool = True) -> Simplified:
    """Raises `Unsatisfiable` if it proves that there is no solution. Changes nothing given.

    Without `propagating` it only rewrites the constraints, and so seldom proves that.
    """
    model, members = expand_sets(original)
    images: list[Term] = list(model.variables)
    probed = work = rounds = 0
    capped = False
    while rounds == 0 or (rounds < MAX_ROUNDS and any(map(aliased, model.constraints))):
        network = Network(model)
        store = network.store
        work_cap = BASE_WORK + WORK_PER_CONSTRAINT * len(model.constraints)
        if not (propagating and store.propagate(work_cap)):
            capped = True
        elif rounds == 0:
            declared = (var for var in model.variables if not var.introduced)
            order = [*model.decisions, *declared, *model.variables]
            probed = probe(store, list(dict.fromkeys(network.cells(order))))
        model = _rebuild(model, network)
        images = [network.cell[term].term for term in images]
        network.release()
        work += store.work
        rounds += 1
    fixed = sum(not isinstance(term, Var) for term in images) - len(members)
    statistics = {
        "variables before": len(original.variables),
        "variables after": len(model.variables),
        "constraints before": len(original.constraints),
        "constraints after": len(model.constraints),
        "set variables": len(members),
        "variables fixed": fixed,
        "variables merged": len(images) - len(members) - fixed - len(model.variables),
        "variables unbounded": sum(not var.domain.bounded for var in model.variables),
        "values removed by probing": probed,
        "rounds": rounds,
        "work": work,
        "work cap reached": int(capped),
    }
    return Simplified(len(original.variables), members, model, images, statistics)


def _fresh_variables(model: Model, network: Network) -> list[Var]:
    """Makes a variable for each open cell, and sets every cell's `term`."""
    fresh: dict[Cell, Var] = {}
    for var in model.variables:
        cell = network.cell[var]
        if cell.lo == cell.hi:
            cell.term = cell.lo
        elif (twin := fresh.get(cell)) is None:
            same = cell.lo == var.domain.lo and cell.hi == var.domain.hi and cell.shape is None
            domain = var.domain if same else cell.domain()
            twin = Var(len(fresh), var.name, var.kind, domain, var.introduced, var.label)
            cell.term = fresh[cell] = twin
        else:
            if var.kind == "bool":
                twin.kind = "bool"
            if twin.anonymous and not var.anonymous:
                twin.label = str(var)
            if twin.introduced and not var.introduced:
                twin.name, twin.introduced = var.name, False
    return list(fresh.values())


def _rebuild(model: Model, network: Network) -> Model:
    """The model that the network now stands for."""
    cell = network.cell
    variables = _fresh_variables(model, network)
    constraints = []
    for propagator in network.propagators:
        if not propagator.done:
            source = propagator.source
            hint = None if source.defines is None else cell[source.defines].term
            defines = hint if isinstance(hint, Var) else None
            for name, args in propagator.emit():
                constraints.append(source.rewritten(name, args, defines))
    return _carried_over(model, variables, constraints, lambda term: cell[term].term)


def _carried_over(
    model: Model, variables: list[Var], constraints: list[Constraint], image: Callable[[Term], Term]
) -> Model:
    """A model of new variables and constraints, with the goal and the hints of the old one."""

    def still_open(old: Iterable[Var]) -> list[Var]:
        return [term for var in old if isinstance(term := image(var), Var)]

    return Model(
        variables,
        constraints,
        model.sense,
        image(model.objective),
        arrays=[tuple(array) for array in map(still_open, model.arrays) if array],
        **model.annotations_on(still_open),
        warm_start={
            term: value
            for var, value in model.warm_start.items()
            if isinstance(term := image(var), Var)
            and isinstance(value, int)
            and value in term.domain
        },
    )
