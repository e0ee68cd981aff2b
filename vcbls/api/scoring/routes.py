"""Moves on a circuit, and the loads, clocks and vehicles that follow them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vcbls.api.scoring import loaded
from vcbls.api.scoring.following import Following
from vcbls.api.scoring.orders import Order, Pairs, copies
from vcbls.api.scoring.views import View
from vcbls.classify import Classification
from vcbls.engine.wide.arcs import ByArcs
from vcbls.engine.wide.evaluator import Evaluator, Point
from vcbls.engine.wide.tables import Cover, unmoved
from vcbls.graph.graph import Ints
from vcbls.kernels.arrays import Data, take
from vcbls.kernels.routes import circuit
from vcbls.kernels.routes.circuit import Cycle
from vcbls.kernels.wide import tables
from vcbls.kernels.wide.levels import Levels
from vcbls.lowering import Lowered
from vcbls.model.model import Model, Term, Var
from vcbls.structures.routes import problem
from vcbls.structures.routes.recognition import tours
from vcbls.structures.routes.recognition.tours import Tour
from vcbls.structures.routes.routing import DERIVED, Routing


class Carried:
    """Derives what the routes carry."""

    def __init__(self, routing: Routing, lowered: Lowered, classification: Classification) -> None:
        self.routing, self.problem, self.lowered = routing, routing.problem, lowered
        self._classification = classification
        self.slots = [slot for slot in routing.slots if slot.row >= DERIVED]
        variables = [slot.var for slot in self.slots]
        self.following = Following(lowered, routing.remainder._definitions, variables)
        if isinstance(tour := routing.statement, Tour):
            sides = [(View(lowered, side.terms), side.first, ahead) for side, ahead in tour.views]
            self.side = min(sides, key=lambda side: side[0].defined.any())
            # The node at which an arc into each of the model's nodes arrives.
            self.arrival = np.full(tour.size + 1, self.problem.nodes, np.int32)
            heads = np.r_[: self.problem.customers, self.problem.ends]
            self.arrival[self.problem.site[heads]] = heads
        else:
            self.positions = View(lowered, tour.positions)

    @cached_property
    def by_arcs(self) -> ByArcs | None:
        """Its walks are scalar loops, and so are for a CPU."""
        plain = isinstance(self.routing.statement, Tour) and self.following.is_direct
        if not plain or jax.default_backend() != "cpu":
            return None
        return loaded.by_arcs(self.routing, self.lowered, self._classification, self.arrival[:-1])

    def derive(self, laid: Levels, inputs: Array) -> Array:
        if not self.following:
            return inputs
        values = jnp.zeros((0, inputs.shape[1]), np.int64)
        if self.slots:
            trip = circuit.travel(
                self._after(laid, inputs), self.problem.customers, self.problem.routes
            )
            rows = jnp.stack([self._along(carrier, trip) for carrier in self.problem.carriers])
            _, row, node, shift = (np.array(column) for column in zip(*self.slots, strict=True))
            values = rows[row - DERIVED, node] + shift[:, None]
        return self.following.write(laid, inputs, values)

    def _after(self, laid: Levels, inputs: Array) -> Array:
        """[nodes, lanes] each node's successor."""
        stated, nodes = self.routing.statement, self.problem.nodes
        if isinstance(stated, Tour):
            view, first, ahead = self.side
            links = jnp.clip(view.read(laid, inputs) - first, 0, len(view)).astype(np.int32)
            links = links if ahead else circuit.inverse(links)
            return take(jnp.asarray(self.arrival), links[self.problem.site])
        listed = self.positions.read(laid, inputs)[stated.cyclic :]
        names = self.routing.names[: self.problem.customers]
        number = np.full(np.ptp(names) + 1, nodes, np.int32)
        number[names - names.min()] = np.arange(len(names))
        order = jnp.asarray(number).at[listed - names.min()].get(mode="clip")
        ends = jnp.ones((1, order.shape[1]), np.int32)
        tails = jnp.concatenate([self.problem.starts.start * ends, order])
        heads = jnp.concatenate([order, self.problem.ends.start * ends])
        after = jnp.full((nodes, order.shape[1]), nodes, np.int32)
        return after.at[tails, np.arange(order.shape[1])].set(heads, mode="drop")

    def _along(self, carrier: problem.Quantity | problem.Label, trip: circuit.Trip) -> Array:
        """[nodes, lanes]"""
        starts, otherwise = self.problem.starts, carrier.idle.copy()
        if isinstance(carrier, problem.Label):
            otherwise[starts] = carrier.values
            return circuit.at_heads(trip, take(jnp.asarray(carrier.values), trip.route), otherwise)
        otherwise[starts] = carrier.clock.floor[starts]
        values = circuit.at_heads(trip, circuit.earliest(_laid(carrier.clock), trip), otherwise)
        if carrier.twin is not None:
            least = -circuit.latest(_laid(carrier.twin), trip, self.problem.customers)
            customer = np.arange(len(otherwise)) < self.problem.customers
            skipped = circuit.at_heads(trip, jnp.zeros(trip.head.shape, bool), customer)
            values = jnp.where(skipped, values, jnp.maximum(values, least))
        return carrier.sign * values


def _laid(clock: problem.Clock) -> circuit.Clock:
    return circuit.Clock(*map(jnp.asarray, (clock.step, clock.floor, clock.lo, clock.hi)))


def circuit_of(model: Model, routing: Routing | None, terms: Sequence[Term]) -> Tour | None:
    """The circuit whose links these are, seen so that they are its successors."""

    def candidates() -> Iterator[Tour]:
        if routing and isinstance(routing.statement, Tour):
            yield routing.statement
        if (tour := tours.find_tour(model)) and tour.closed:
            yield tour
        for each in model.constraints:
            if each.name in ("vcbls_circuit", "vcbls_subcircuit"):
                yield Tour(tours.View(*each.args), None, (each,), "sub" in each.name, True)

    variables = {term for term in terms if isinstance(term, Var)}
    for tour in candidates() if variables else ():
        for side, ahead in tour.views:
            if variables <= set(side.terms):
                return tour if ahead else tour.reversed()
    return None


class Circuit(Order):
    def __init__(
        self,
        tour: Tour,
        terms: Sequence[Term],
        lowered: Lowered,
        carried: Carried | None,
        cover: Cover | None,
    ) -> None:
        """`terms` are the entries of the name."""
        assert tour.successors is not None
        own = tour.successors.terms
        self.tour, self.carried, self.size = tour, carried, tour.size
        self.sides = [(View(lowered, side.terms), side.first) for side, _ in tour.views]
        node: dict[Term, int] = {term: k for k, term in enumerate(own) if isinstance(term, Var)}
        whole = tuple(terms) == own
        self.items = np.arange(self.size) if whole else np.array([node.get(x, -1) for x in terms])
        self.titles = {
            "relocations": ("move the node of {}", "to follow that of {}"),
            "reversals": ("reverse the stretch from the node of {}", "to that of {}"),
            "exchanges": ("exchange the node of {}", "with that of {}"),
        }
        # [nodes, nodes] 1 for an arc that a move may not add.
        self.barred = (~tour.allowed()).astype(np.int32)
        self.costs = None if cover is None else self._costs(lowered, cover)

    def _costs(self, lowered: Lowered, cover: Cover) -> list[Ints] | None:
        """For each sum of the tables, [nodes, nodes] what an arc adds, if nothing else changes."""
        (view, first), found = self.sides[0], cover.tables
        if (
            (self.carried and self.carried.following)
            or view.defined.any()
            or found.objective is None
        ):
            return None
        if any((other.input >= 0).any() for other, _ in self.sides[1:]) or found.peaks:
            return None
        left = np.flatnonzero(lowered.graph.sign * ~cover.rows).tolist()
        if any(lowered.row_source[row] not in self.tour.own for row in left):
            return None
        histograms = sum(len(each.histograms) for each in found.sums)
        if len(unmoved(found, view.input[view.input >= 0])) < histograms:
            return None
        if any(each.layers for each in found.sums):
            return None
        places = tables.place_of(found, first + np.arange(self.size))
        return [
            x.unary[np.ix_(view.input, places)] * (view.input >= 0)[:, None] for x in found.sums
        ]

    def read(self, laid: Levels, inputs: Array) -> Cycle:
        view, first = self.sides[0]
        return circuit.read(view.read(laid, inputs[:, None])[:, 0] - first, self.tour.skips)

    def sensible(self, now: Cycle, kind: str, i: Data, j: Data) -> Array:
        added, sense = circuit.arcs(now, kind, i, j, self.tour.skips)
        if not (self.barred * (self.tour.skips | ~np.eye(self.size, dtype=bool))).any():
            return sense
        return sense & (circuit.change(now, kind, i, j, added, jnp.asarray(self.barred)) <= 0)

    def moved(
        self, laid: Levels, inputs: Array, now: Cycle, kind: str, i: Array, j: Array
    ) -> tuple[Array, Array]:
        links = circuit.relinked(now, kind, i, j, circuit.arcs(now, kind, i, j, self.tour.skips)[0])
        return self._linked(laid, inputs, links)

    def _linked(self, laid: Levels, inputs: Array, links: Array) -> tuple[Array, Array]:
        """As `moved`, from the successors [nodes, lanes]."""
        inputs, fits = copies(inputs, links.shape[1]), jnp.ones(links.shape[1], bool)
        for k, (view, first) in enumerate(self.sides):
            if (view.input >= 0).any():
                values = (circuit.inverse(links) if k else links).astype(inputs.dtype) + first
                inputs, within = view.write(laid, inputs, values)
                fits &= within
        return self.carried.derive(laid, inputs) if self.carried else inputs, fits

    def shortcut(
        self,
        evaluator: Evaluator,
        point: Point,
        now: Cycle,
        kind: str,
        i: Data,
        j: Data,
        wanted: Array,
    ) -> tuple[Array, Array] | None:
        if self.costs is None or evaluator.tables is None:
            return self._by_routes(evaluator.levels, point.inputs, now, kind, i, j, wanted)
        added = circuit.arcs(now, kind, i, j, self.tour.skips)[0]
        sums = [
            tally.total + (circuit.change(now, kind, i, j, added, jnp.asarray(x)) if x.any() else 0)
            for tally, x in zip(point.tallies, self.costs, strict=True)
        ]
        return tables.totals(evaluator.tables, sums, [])

    def _by_routes(
        self, laid: Levels, inputs: Array, now: Cycle, kind: str, i: Data, j: Data, wanted: Array
    ) -> tuple[Array, Array] | None:
        if not self.carried or laid.saturates or not (found := self.carried.by_arcs):
            return None
        stated, graph = self.carried.routing.statement, self.carried.lowered.graph
        if not isinstance(stated, Tour) or self.tour not in (stated, stated.reversed()):
            return None
        derived, forwards = self._linked(laid, inputs, now.after[:, None])[0], self.tour == stated
        i, j, flat = (x.ravel() for x in jnp.broadcast_arrays(i, j, wanted))
        totals = loaded.totals(found, graph, laid, derived, now, kind, forwards, (i, j, flat))
        return totals[0].reshape(wanted.shape), totals[1].reshape(wanted.shape)

    def marks(self, now: Cycle, kind: str, i: Data, j: Data) -> tuple[Pairs, Pairs]:
        added = circuit.arcs(now, kind, i, j, self.tour.skips)[0]
        lost = [(tail, take(now.after, jnp.asarray(tail)), real) for tail, _, real in added]
        if kind == "reversals":
            lost[1] = (j, take(now.after, jnp.asarray(j)), True)
        return list(added), lost
