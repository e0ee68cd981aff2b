"""The shortcut for moves on routes that carry loads, clocks or vehicles."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vcbls.api.scoring.views import View
from vcbls.classify import Classification
from vcbls.engine.wide.arcs import Anchor, ByArcs, read_by_arcs
from vcbls.graph.graph import Graph
from vcbls.kernels.arrays import total
from vcbls.kernels.routes import arcs
from vcbls.kernels.routes.circuit import Cycle
from vcbls.kernels.wide import levels
from vcbls.kernels.wide.levels import Levels
from vcbls.lowering import Lowered
from vcbls.structures.routes.problem import Quantity
from vcbls.structures.routes.recognition.tours import Tour
from vcbls.structures.routes.routing import DERIVED, Routing


def by_arcs(
    routing: Routing, lowered: Lowered, classification: Classification, arrival: np.ndarray
) -> ByArcs | None:
    """If the graph is a sum over the routes' arcs. `arrival` [sites] has the node at each head."""
    tour, problem, graph = routing.statement, routing.problem, lowered.graph
    assert isinstance(tour, Tour)
    backwards = any(isinstance(x, Quantity) and x.twin is not None for x in problem.carriers)
    if tour.skips or not tour.closed or backwards or (problem.site < 0).any():
        return None
    tails, heads = np.arange(problem.starts.stop), arrival[arrival < problem.nodes]
    departure, allowed = np.full(tour.size, problem.nodes), tour.allowed()
    departure[problem.site[tails]] = tails
    # No move may change how one route's end is joined to another's start.
    ends, starts = departure == problem.nodes, arrival == problem.nodes
    if (allowed[ends].sum(1) > 1).any() or (allowed & (ends[:, None] != starts)).any():
        return None
    links: dict[int, tuple[Anchor, int]] = {}
    own = set(map(id, tour.own))
    inverted = {
        id(var)
        for each in classification.definitions
        if not own.isdisjoint(map(id, (each.constraint, *each.covers)))
        for var in each.outputs
    }
    for side, ahead in tour.views:
        view, end = View(lowered, side.terms), arcs.TAIL if ahead else arcs.HEAD
        if view.defined.any():
            # It must be the inverse of the other side, and within its domains if that one is.
            if not inverted.issuperset(map(id, compress(side.terms, view.coef))):
                return None
            other = replace(tour, **{"successors" if ahead else "predecessors": None})  # type: ignore[arg-type]
            if not other.views or (other.allowed() != allowed).any():
                return None
            own.update(map(id, side.terms))
        for site in np.flatnonzero(view.coef).tolist():
            node, number = int((departure if ahead else arrival)[site]), int(view.node[site])
            if node == problem.nodes or number in links or view.coef[site] != 1:
                return None
            links[number] = (end, node), side.first - int(view.const[site])
    slots = [x for x in routing.slots[::-1] if x.row >= DERIVED and x.var in lowered.input_of]
    carried = {lowered.input_of[x.var]: (x.row - DERIVED, x.node) for x in slots}
    if any(x.shift or x.var.domain.has_holes for x in slots) or carried.keys() & links.keys():
        return None
    possible = np.zeros((problem.nodes,) * 2, bool)
    possible[np.ix_(tails, heads)] = allowed[np.ix_(problem.site[tails], problem.site[heads])]
    rows = [x for x in np.flatnonzero(graph.sign).tolist() if id(lowered.row_source[x]) not in own]
    if found := read_by_arcs(graph, problem, possible, links, carried, rows):
        tables = found.tables._replace(site=problem.site.astype(np.int32), arrival=arrival)
        return found._replace(tables=tables)
    return None


def totals(
    found: ByArcs,
    graph: Graph,
    laid: Levels,
    derived: Array,
    now: Cycle,
    kind: str,
    forwards: bool,
    moves: tuple[Array, Array, Array],
) -> tuple[Array, Array]:
    """[moves] as for `arcs.changes`. `derived` [inputs, 1] is the state with what it carries."""
    tables = jax.tree.map(jnp.asarray, found.tables)
    routes = arcs.routes_of(found.plan, tables, now.after if forwards else now.before)
    changes = arcs.changes(found.plan, tables, now, routes, kind, forwards, moves).T
    values = levels.evaluate(laid, derived)
    violation, before = levels.totals(laid, values)[0] + changes[0], values[:, 0].astype(np.int64)
    gains: dict[int, Array] = {}
    for (node, parts), change in zip(found.totals, changes[1:], strict=True):
        own = slice(graph.term_start[node], graph.term_start[node + 1])
        raw = graph.bias[node] + total(graph.term_coef[own] * before[graph.term_node[own]])
        raw += sum((coef * gains.get(part, 0) for part, coef in parts), change)
        raw = jnp.maximum(raw, graph.fold[node] - raw)
        gains[node] = jnp.clip(raw, graph.floor[node], graph.ceiling[node]) - before[node]
        violation += graph.sign[node] * gains[node]
    return violation, before[graph.objective] + gains.get(graph.objective, 0 * violation)
