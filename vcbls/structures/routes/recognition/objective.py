"""The objective, term by term: costs of arcs, of vehicles and of clocks, and the longest route."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.domain import Domain
from vcbls.model.model import Var
from vcbls.structures.reading.forms import FAR, Opaque
from vcbls.structures.reading.lanes import clipped
from vcbls.structures.reading.roots import costs_of
from vcbls.structures.routes.problem import Charges, Longest, Quantity
from vcbls.structures.routes.recognition.fleet import Share
from vcbls.structures.routes.recognition.sums import Sums
from vcbls.structures.routes.recognition.survey import Survey

_SAMPLES = 257


def read_objective(survey: Survey, sums: Sums) -> None:
    problem, places = survey.problem, survey.places()
    weights, problem.constant = costs_of(survey.definitions)
    by_vehicle: list[tuple[Var, int, Share]] = []
    lanes = {}
    for var, weight in weights.items():
        support = survey.support(var)
        only = next(iter(support)) if support and len(support) == 1 else None
        with suppress(Opaque):
            if only in survey.anchors:
                if only not in lanes:
                    lanes[only] = survey.suppose(only)
                survey.add_arcs(problem.cost, only, weight * lanes[only].number(var))
                continue
            if share := sums.fleet.share(var):
                by_vehicle.append((var, weight, share))
                continue
            if only in places and _charge(survey, var, weight, only, *places[only]):
                continue
            if only is None and _longest(survey, var, weight, places):
                continue
        survey.costs[var] = weight
    _by_vehicle(survey, sums, by_vehicle)
    _guess(survey)


def _chargeable(survey: Survey, quantity: Quantity) -> bool:
    """Whether its values come from the start of the route alone."""
    starts = survey.problem.starts
    return quantity.twin is None or bool((quantity.clock.floor == quantity.clock.hi)[starts].all())


def _charge(survey: Survey, var: Var, weight: int, x: Var, quantity: Quantity, node: int) -> bool:
    """Fits a slope and one kink to a function of a clock's value."""
    problem, clock = survey.problem, quantity.clock
    if not _chargeable(survey, quantity) or quantity.variables.count(x) > 1:
        return False

    def cost(values: Ints) -> Ints:
        number = survey.reader.suppose({x: quantity.sign * values}).number(var)
        return np.broadcast_to(weight * number, values.shape)

    def spread(lo: int, hi: int) -> Ints:
        return np.unique(np.r_[np.linspace(lo, hi, _SAMPLES).astype(np.int64).clip(lo, hi), lo, hi])

    lo, hi = int(clock.floor[node]), int(min(clock.hi[node], clock.floor[node] + (1 << 31)))
    if problem.starts.start <= node < problem.starts.stop:
        hi = lo  # a route starts as early as it may
    first, second, last_but_one, last = cost(np.array([lo, min(lo + 1, hi), max(hi - 1, lo), hi]))
    for slope in dict.fromkeys((0, int(second - first))):
        due, beyond = lo, hi + 1  # the line holds at the first, and not at the second
        while beyond - due > 1:
            values = spread(due + 1, beyond - 1)
            off = cost(values) != first + slope * (values - lo)
            beyond = int(values[off][0]) if off.any() else beyond
            due = int(values[values < beyond].max(initial=due))
        rate = int(last - last_but_one) - slope if due < hi - 1 else 0
        fee = int(last - first) - slope * (hi - lo) - rate * (hi - due)
        values = np.r_[spread(lo, hi), min(due + 1, hi)]
        fitted = first + slope * (values - lo) + (values > due) * (fee + rate * (values - due))
        if (fitted == cost(values)).all():
            break
    else:
        return False
    charges = quantity.charges or Charges.none(problem.nodes)
    if rate or fee:
        if charges.due[node] not in (FAR, due):
            return False
        charges.due[node] = due
        charges.rate[node] += rate
        charges.fee[node] += fee
    charges.slope[node] += slope
    base = int(first) - slope * lo
    problem.constant += base
    if node < problem.customers and problem.optional[node]:
        problem.cost[node, node] += cost(quantity.idle[node : node + 1])[0] - base
    quantity.charges = charges
    return True


def _longest(
    survey: Survey, var: Var, weight: int, places: dict[Var, tuple[Quantity, int]]
) -> bool:
    problem = survey.problem
    peak = survey.reader.suppose().value(var) * weight
    if peak.sign < 0 or any(quantity.longest for quantity in problem.quantities):
        return False
    offset, least, found = np.full(problem.nodes, -FAR), -FAR, []
    for part in peak.parts:
        if len(part.terms) > 1 or part.const % abs(weight):
            return False
        const = int(part.const) // abs(weight)
        if not part.terms:
            least = max(least, const)
            continue
        x, coef = part.terms[0]
        quantity, node = places.get(survey.definitions.variables[x], (None, 0))
        if quantity is None or coef * quantity.sign != abs(weight):
            return False
        if node < problem.customers and problem.optional[node]:
            least = max(least, int(quantity.idle[node]) + const)
        if problem.starts.start <= node < problem.starts.stop:
            least = max(least, int(quantity.clock.floor[node]) + const)
        offset[node] = max(offset[node], const)
        found.append(quantity)
    if not found or any(q is not found[0] for q in found) or not _chargeable(survey, found[0]):
        return False
    found[0].longest = Longest(abs(weight), least, offset)
    return True


def _by_vehicle(survey: Survey, sums: Sums, terms: list[tuple[Var, int, Share]]) -> None:
    """Costs of serving a node, and of driving an arc, that differ from vehicle to vehicle."""
    problem, fleet = survey.problem, sums.fleet
    driven = []
    for var, weight, share in terms:
        if share.anchor is not None:
            driven.append((var, weight, share))
        elif share.node < problem.customers:
            problem.serving[share.node] += weight * share.values[:, 0]
        else:
            problem.constant += weight * int(share.values[fleet.able(share.node).argmax(), 0])
    if not driven:
        return
    steps = np.zeros((problem.routes, problem.nodes, problem.nodes), np.int64)
    for _, weight, share in driven:
        for route in np.flatnonzero(fleet.able(share.node) & share.values.any(1)):
            fleet.add_steps(steps[route], share, weight * share.values[route])
    inner = slice(problem.customers)
    if (steps[:, inner] == steps[0, inner]).all():
        problem.cost[inner] += steps[0, inner]
        problem.cost[problem.starts] += steps[:, problem.starts].sum(0)
        return
    # Vehicles mostly differ by a rate, so divided by that they share one clock.
    rates = [max(int(np.gcd.reduce(step[problem.allowed])), 1) for step in steps]
    before = len(problem.quantities)
    ends = [
        sums.summed(route, step // rate, 0, Domain.range(-FAR, FAR))
        for route, (step, rate) in enumerate(zip(steps, rates, strict=True))
    ]
    if any(end is None for end in ends):
        del problem.quantities[before:]
        survey.costs.update((var, weight) for var, weight, _ in driven)
        return
    places = survey.places()
    for end, rate in zip(ends, rates, strict=True):
        quantity, node = places[end]  # type: ignore[index]
        quantity.charges = quantity.charges or Charges.none(problem.nodes)
        quantity.charges.slope[node] += rate


def _guess(survey: Survey) -> None:
    """Lets the terms that are left guide insertions, with all but their arc at a middling value."""
    for var, weight in survey.costs.items():
        support = survey.support(var) or frozenset()
        anchors = [x for x in support if x in survey.anchors]
        if len(anchors) == 1:
            middle = {x: (clipped(x.domain.lo) + clipped(x.domain.hi)) // 2 for x in support}
            del middle[anchors[0]]
            with suppress(Opaque):
                values = weight * survey.suppose(anchors[0], middle).number(var)
                if survey.problem.hint is None:
                    survey.problem.hint = np.zeros_like(survey.problem.cost)
                survey.add_arcs(survey.problem.hint, anchors[0], values)
