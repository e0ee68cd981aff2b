"""Routes as a structure: from a model to a problem, and between routes and the model's values."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.model import Constraint, Model, Var
from vcbls.model.terms import variables_in
from vcbls.structures.reading.remainder import Remainder
from vcbls.structures.routes.greedy import nearest_first
from vcbls.structures.routes.problem import Quantity, Routes, Tie
from vcbls.structures.routes.recognition.positions import Listing, survey_list
from vcbls.structures.routes.recognition.successors import survey_tour
from vcbls.structures.routes.recognition.survey import Survey
from vcbls.structures.routes.recognition.tours import Tour, find_tour
from vcbls.structures.structure import Obstacle

SUCCESSOR, PREDECESSOR, POSITION, DERIVED = range(4)


class Slot(NamedTuple):
    """Where a variable's value is found: in a row of what a plan exports, plus a shift."""

    var: Var
    row: int  # SUCCESSOR, PREDECESSOR, POSITION, or DERIVED plus a row of `Problem.derive`
    node: int  # or position
    shift: int = 0


def recognise(model: Model, obstacles: list[Obstacle]) -> Routing | None:
    tour = find_tour(model)
    if not (found := (survey_tour(model, tour) if tour else None) or survey_list(model, obstacles)):
        return None
    obstacles += found[0].obstacles
    for root in found[0].left:
        if isinstance(root, Constraint) and root.name.endswith("circuit"):
            why = "{} is in a second circuit: join all vehicles' routes into one giant tour"
            obstacles += [Obstacle(why, var) for var in variables_in(root.args)[:1]]
            break
    return Routing(*found)


class Routing:
    kind = "Routes"

    def __init__(self, survey: Survey, statement: Tour | Listing) -> None:
        self.problem, self.statement = survey.problem, statement
        self.decisions = survey.problem.customers
        self.slots = [*self._tour_slots(survey), *self._derived_slots()]
        variables = [slot.var for slot in self.slots]
        self.remainder = Remainder(
            survey.definitions, variables, list(survey.left), survey.costs, survey.agreed
        )

    @property
    def names(self) -> Ints:
        """[nodes] the value by which the model's arrays name each node, less their first index."""
        site = self.problem.site
        return self.statement.values[site] if isinstance(self.statement, Listing) else site

    def exports(self, routes: Routes) -> Ints:
        """[slots] the plain meaning of what a kernel exports."""
        problem = self.problem
        after, before, order = np.tile(np.arange(problem.nodes), (3, 1))
        for path in problem.paths(routes):
            after[path[:-1]], before[path[1:]] = path[1:], path[:-1]
        order[: len(routes[0])] = routes[0]
        rows = np.vstack([self.names[[after, before, order]], problem.derive(routes)])
        return np.array([rows[row, node] + shift for _, row, node, shift in self.slots], np.int64)

    def values(self, routes: Routes, inputs: Ints | None = None) -> list[int]:
        """The model's variables. `inputs` [inputs] has the free ones of the remainder's graph."""
        return self.remainder.complete(self.exports(routes).tolist(), inputs)

    def first_values(self) -> list[int] | None:
        problem = self.problem
        if self.remainder or problem.ties or len(problem.clocks) > len(problem.quantities):
            return None
        routes = nearest_first(problem)
        return None if routes is None else self.values(routes)

    def adopt(self, values: Mapping[Var, int]) -> Routes:
        """As much of the routes as an assignment gives, which may be partial or wrong."""
        problem, names = self.problem, self.names.tolist()
        customers = {name: c for c, name in enumerate(names[: problem.customers])}
        if isinstance(stated := self.statement, Listing):
            order = [values[x] for x in stated.positions if x in values]
            if stated.cyclic and names[-1] in order:
                order = order[order.index(names[-1]) :] + order[: order.index(names[-1])]
            return [[customers[name] for name in dict.fromkeys(order) if name in customers]]
        following: dict[int, int] = {}
        for view, forward in stated.views:
            for own, term in enumerate(view.terms):
                value = values.get(term) if isinstance(term, Var) else term
                if value is not None:
                    tail, head = (own, value - view.first)[:: 1 if forward else -1]
                    following.setdefault(tail, head)
        routes: Routes = []
        for name in names[problem.starts]:
            routes.append([])
            while (name := following.get(name, -1)) in customers:
                routes[-1].append(customers.pop(name))
        return routes

    def describe(self, name: Callable[[Var], str]) -> Iterator[tuple[str, str]]:
        problem = self.problem

        def some(variables: list[Var | None]) -> str:
            found = [var for var in variables if var is not None]
            return f"{name(found[0])}, ..., {name(found[-1])}" if found else ""

        kinds = {SUCCESSOR: "successors", PREDECESSOR: "predecessors", POSITION: "positions"}
        for row, kind in kinds.items():
            if found := some([slot.var for slot in self.slots if slot.row == row]):
                yield kind, found
        optional = f", of which {problem.optional.sum():,} optional" * bool(problem.optional.any())
        yield "routes", f"{problem.routes:,}, for {problem.customers:,} customers{optional}"
        for quantity in problem.quantities:
            yield "carried", _carried(quantity, some(quantity.variables))
        for label in problem.labels:
            yield "same along a route", some(label.variables)
        if not problem.serves.all():
            yield "limited choice of route", f"{(~problem.serves).any(1).sum():,} customers"
        ties = Counter(tie for _, _, tie in problem.ties)
        words = {Tie.TOGETHER: "on one route", Tie.APART: "on two", Tie.BEFORE: "in order"}
        if ties:
            yield "pairs", ", ".join(f"{n:,} {words[tie]}" for tie, n in ties.items())

    def _tour_slots(self, survey: Survey) -> Iterator[Slot]:
        if isinstance(listing := self.statement, Listing):
            if listing.cyclic:
                yield Slot(listing.positions[0], POSITION, self.problem.starts.start)
            for k, var in enumerate(listing.positions[listing.cyclic :]):
                yield Slot(var, POSITION, k)
            return
        for var, anchor in survey.anchors.items():
            row = SUCCESSOR if anchor.forward else PREDECESSOR
            yield Slot(var, row, survey.node_of(var), anchor.first)

    def _derived_slots(self) -> Iterator[Slot]:
        for row, carrier in enumerate(self.problem.carriers, DERIVED):
            for node, var in enumerate(carrier.variables):
                if var is not None:
                    yield Slot(var, row, node)


def _carried(quantity: Quantity, variables: str) -> str:
    traits = [
        "a sum over each route" if quantity.summed else variables or "a value at each position"
    ]
    traits += ["exactly, with no waiting"] * (quantity.twin is not None and not quantity.summed)
    traits += ["charged for in the objective"] * (quantity.charges is not None)
    traits += ["its largest value is minimised"] * (quantity.longest is not None)
    return "; ".join(traits)
