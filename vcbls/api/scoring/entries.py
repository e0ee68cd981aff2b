"""A model's names as an engine sees them: their entries, and the orders that they stand for."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from vcbls.api.names import elements_of, index_at, label, shape_of
from vcbls.api.scoring.orders import Deriver, Order, Positions
from vcbls.api.scoring.routes import Carried, Circuit, circuit_of
from vcbls.api.scoring.schedules import Serial, Tasks
from vcbls.api.scoring.views import View
from vcbls.api.source import Source
from vcbls.classify import Classification
from vcbls.engine.wide.tables import Cover
from vcbls.errors import VcblsError
from vcbls.flatzinc.syntax import shorten
from vcbls.lowering import Lowered
from vcbls.model.model import Output, Term, Var


def output_of(source: Source, name: str) -> Output:
    source.names.whole(name)  # refuses what is no string
    return source.names[name]


def terms_of(source: Source, name: str) -> list[Term]:
    """The entries in the simplified model. A set has one for each element that any may hold."""
    output, simplified = output_of(source, name), source.simplified
    if output.kind != "set":
        return [simplified.image(x) if isinstance(x, Var) else x for x in output.terms]  # type: ignore[misc]
    elements = elements_of(output)
    return [
        simplified.member(x, element) if isinstance(x, Var) else int(element in x)  # type: ignore[operator]
        for x in output.terms
        for element in elements
    ]


def implied_members(source: Source, classification: Classification) -> list[Var]:
    """The memberships of each array of sets, if only its own others define some of them.

    A cardinality or a partition does that, and the array would then be barred from moving.
    """
    found: list[Var] = []
    for name in (name for name, output in source.names.items() if output.kind == "set"):
        members = [term for term in terms_of(source, name) if isinstance(term, Var)]
        inside, own = set(members), set(members)
        for definition in classification.definitions:  # each comes after those of its inputs
            if inside.issuperset(definition.inputs):
                inside.update(definition.outputs)
            else:
                inside.difference_update(definition.outputs)
        if own <= inside and not own.isdisjoint(classification.defined):
            found += members
    return found


def tangled_loads(source: Source, classification: Classification) -> list[Var]:
    """Those values of a load or a clock on a circuit that are defined, if others are searched.

    Any one can be computed from the rest, but the array would then be barred from moving.
    """
    if not any(each.name.endswith("circuit") for each in source.simplified.model.constraints):
        return []
    found: list[Var] = []
    computed = set(classification.defined)
    for carrier in source.routing.problem.carriers if source.routing else ():
        own = [
            x for x in carrier.variables if x and x.index < len(source.simplified.model.variables)
        ]
        defined = [var for var in own if var in computed]
        found += defined if len(defined) < len(own) else []
    return found


class Entries:
    """Each view and order is made once, since programs are compiled for them by identity."""

    def __init__(self, source: Source, lowered: Lowered, classification: Classification) -> None:
        self.source, self.lowered, self.classification = source, lowered, classification
        self.cover: Cover | None = None
        self._views: dict[str, View] = {}
        self._orders: dict[str, Order] = {}

    def view(self, name: str) -> View:
        if output_of(self.source, name).occurs is not None:
            raise VcblsError(f"{shorten(name)} is optional, which no array can hold: use to_dict()")
        if name not in self._views:
            self._views[name] = View(self.lowered, terms_of(self.source, name))
        return self._views[name]

    def readable(self) -> Iterable[tuple[str, View]]:
        names = self.source.names.items()
        return ((name, self.view(name)) for name, output in names if output.occurs is None)

    def movable(self, name: str) -> View:
        view = self.view(name)
        if view.defined.any():
            raise VcblsError(
                f"{self.labels(name)[view.defined.argmax()]} is computed from other variables; "
                f"to move it, use compile(keep={shorten(repr(name))})"
            )
        return view

    def shape(self, name: str) -> tuple[int, ...]:
        output = output_of(self.source, name)
        return shape_of(output) + ((len(elements_of(output)),) if output.kind == "set" else ())

    def labels(self, name: str) -> list[str]:
        """[entries] such as `q[3]`."""
        output = output_of(self.source, name)
        own = [label(output, place) for place in range(len(output.terms))]
        if output.kind != "set":
            return own
        elements = elements_of(output)
        return [f"{element} in {each}" for each in own for element in elements]

    def ticks(self, name: str) -> tuple[str, ...]:
        """[entries] the model's indices."""
        output = output_of(self.source, name)
        if output.kind == "set":
            return tuple(self.labels(name))
        return tuple(index_at(output, place) for place in range(len(output.terms)))

    @cached_property
    def carried(self) -> Carried | None:
        routing = self.source.routing
        return Carried(routing, self.lowered, self.classification) if routing else None

    @cached_property
    def serial(self) -> Serial | None:
        scheduling = self.source.scheduling
        return Serial(scheduling, self.lowered) if scheduling else None

    @property
    def derivers(self) -> tuple[Deriver, ...]:
        carried = self.carried if self.carried and self.carried.following else None
        return tuple(each for each in (carried or self.serial,) if each)

    def order(self, name: str) -> Order:
        output_of(self.source, name)
        if name not in self._orders:
            order = self._orders[name] = self._order(name)
            order.labels = dict(zip(order.items.tolist(), self.labels(name), strict=True))
        return self._orders[name]

    def _order(self, name: str) -> Order:
        source, terms = self.source, terms_of(self.source, name)
        routed = {slot.var for slot in source.routing.slots} if source.routing else set()
        carries = not routed.isdisjoint(terms)
        if tour := circuit_of(source.simplified.model, source.routing, terms):
            circuit = Circuit(
                tour, terms, self.lowered, self.carried if carries else None, self.cover
            )
            if all(view.defined.any() for view, _ in circuit.sides):
                self.movable(name)  # raises
            return circuit
        if source.names[name].kind == "int" and self.serial and not carries:
            tasks = self.serial.tasks_of(terms)
            if np.any(tasks >= 0):
                return Tasks(self.serial, tasks)
        derives = carries and self.carried and self.carried.following
        return Positions(self.movable(name), self.carried if derives else None)
