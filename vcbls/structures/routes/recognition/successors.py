"""Recognising routes that are stated by successors, predecessors or both."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.model import Model, Var
from vcbls.model.terms import variables_in
from vcbls.structures.reading.definitions import Definitions, looks_up
from vcbls.structures.reading.forms import Opaque
from vcbls.structures.reading.lanes import Reader
from vcbls.structures.reading.roots import Root, costs_of, entailed, roots_of
from vcbls.structures.routes.problem import Bools, Problem, Quantity
from vcbls.structures.routes.recognition.arcs import ArcReader, Facts
from vcbls.structures.routes.recognition.carried import Carried
from vcbls.structures.routes.recognition.fleet import Fleet
from vcbls.structures.routes.recognition.objective import read_objective
from vcbls.structures.routes.recognition.rules import read_choices, read_precedences, read_ties
from vcbls.structures.routes.recognition.sums import Sums
from vcbls.structures.routes.recognition.survey import Survey
from vcbls.structures.routes.recognition.threads import Thread, certain_arcs, depots, threads
from vcbls.structures.routes.recognition.tours import Tour
from vcbls.structures.routes.recognition.usage import read_usage
from vcbls.structures.structure import Obstacle

# A time that these read is still derived: another order may do what a delay would.
_TIMED = ("vcbls_cumulative", "vcbls_disjunctive", "vcbls_disjunctive_strict")


def survey_tour(model: Model, tour: Tour) -> tuple[Survey, Tour] | None:
    """The survey, and the tour in the direction in which its quantities are carried."""
    found = _survey(model, tour)
    if found is not None and _runs_backwards(found.problem):
        tour = tour.reversed()
        found = _survey(model, tour)
    return None if found is None else (found, tour)


def _runs_backwards(problem: Problem) -> bool:
    """Whether every quantity is known at the ends of the routes, and open at their starts."""

    def backwards(quantity: Quantity) -> bool:
        open_start = (quantity.clock.floor < quantity.clock.hi)[problem.starts].all()
        opposed = quantity.sign < 0 or quantity.twin is not None
        return bool(open_start) and opposed and not any(quantity.variables[problem.ends])

    own = [quantity for quantity in problem.quantities if not quantity.summed]
    return bool(own) and all(map(backwards, own))


def _survey(model: Model, tour: Tour) -> Survey | None:
    definitions = Definitions(model, tour.own)
    anchors = tour.anchors()
    if len(anchors) < sum(isinstance(x, Var) for view, _ in tour.views for x in view.terms):
        return None
    definitions.give(anchors)
    _give_looked_up(definitions, tour.size)
    definitions.settle(early=_TIMED)
    free = definitions.given.keys() - anchors.keys()
    reader = Reader(definitions)
    arcs = ArcReader(reader, tour)
    survey = Survey(reader, None, anchors, roots_of(reader), free=free)  # type: ignore[arg-type]
    supports = [(root, survey.support(root)) for root in survey.left]
    arcs.read((root, support) for root, support in supports if support)
    found = threads(arcs.facts(), arcs.allowed, len(definitions.variables))
    if _read_certain_arcs(arcs, found, supports):
        found = threads(arcs.facts(), arcs.allowed, len(definitions.variables))
    if not tour.closed and not found:
        return None  # a plain permutation, in which nothing rules out short cycles
    facts = arcs.facts()
    cuts = depots(found, facts, arcs.allowed, _arc_costs(arcs), reader.bounds)
    problem = survey.problem = _cut(arcs.allowed, cuts, tour.closed)
    if problem.customers < 3:
        return None
    _read_threads(survey, arcs, found, facts)
    if not tour.closed and not any((q.clock.step > 0).any() for q in problem.quantities):
        return None
    fleet = Fleet(survey)
    sums = Sums(fleet)
    sums.read()
    read_usage(fleet)
    read_choices(fleet)
    read_ties(fleet)
    read_precedences(survey)
    read_objective(survey, sums)
    sums.add_twins()
    _note_obstacles(survey)
    for root in list(survey.left):
        if entailed(root, reader):
            del survey.left[root]
    return survey


def _note_obstacles(survey: Survey) -> None:
    """Arrays that are read along arcs, but that routes do not derive."""
    definitions = survey.definitions
    arrays = {
        constraint.args[1]: None
        for constraint in definitions.model.constraints
        if looks_up(constraint) and constraint.args[0] in survey.anchors
    }
    why = (
        "{} is searched, not carried: from node to node it must gain a number that depends only "
        "on the arc, with no factor and no third variable"
    )
    for entries in arrays:
        if loose := [x for x in entries if x in survey.free]:
            survey.obstacles.append(Obstacle(why, loose[0]))


def _give_looked_up(definitions: Definitions, size: int) -> None:
    """The variables of an array that a successor indexes are the ones that routes will derive."""
    seen = set()
    for _ in range(2):  # an index may itself come from a look-up
        for root in list(definitions.roots):
            if looks_up(root) and 4 * len(root.args[1]) > size:
                index, entries, _ = root.args
                if definitions.known(index) and entries not in seen:
                    seen.add(entries)
                    members = variables_in(entries)
                    # Where only depots can follow a node, its look-up has become a definition.
                    defined = [var for var in members if var in definitions.of]
                    for var in defined if 2 * len(defined) < len(members) else ():
                        definitions.undefine(var)
                    definitions.give(members)


def _read_certain_arcs(
    arcs: ArcReader, found: list[Thread], supports: list[tuple[Root, frozenset[Var] | None]]
) -> bool:
    linking = {}
    for tail, head in certain_arcs(arcs.allowed):
        for thread in found:
            linking[frozenset((int(thread.own[tail]), int(thread.own[head])))] = tail, head
    before = len(arcs.roots)
    for root, support in supports:
        if support and (arc := linking.get(frozenset(var.index for var in support))):
            arcs.read_on(root, *arc)
    return len(arcs.roots) > before


def _arc_costs(arcs: ArcReader) -> Ints:
    """[size, size] enough of the objective to tell depots by."""
    definitions = arcs.reader.definitions
    cost = np.zeros(arcs.allowed.shape, np.int64)
    for var, weight in costs_of(definitions)[0].items():
        support = definitions.support([var]) or ()
        if len(support) == 1 and (only := next(iter(support))) in arcs.anchors:
            with suppress(Opaque):
                cost[arcs.ends(arcs.anchors[only])] += weight * arcs.suppose(only).number(var)
    return cost


def _cut(allowed: np.ndarray, cuts: list[tuple[int, int]], closed: bool) -> Problem:
    """Pairs each start with an end, so that the routes in turn make up one tour."""
    link = dict(cuts)
    ends, starts = sorted(link), sorted(link.values())
    end_of, node, length = dict(zip(starts, ends, strict=True)), starts[0], 1
    while (node := link[end_of[node]]) != starts[0]:
        length += 1
    if length < len(cuts) and (closed or ends == starts):
        ends = sorted(link, key=link.__getitem__)
        ends = ends[1:] + ends[:1]
    customers = sorted(set(range(len(allowed))) - {*starts, *ends})
    site = np.array([*customers, *starts, *ends])
    return empty_problem(len(customers), len(cuts), site, allowed[site][:, site])


def empty_problem(customers: int, routes: int, site: Ints, allowed: np.ndarray) -> Problem:
    serving = np.zeros((customers, routes), np.int64)
    cost = np.zeros(allowed.shape, np.int64)
    problem = Problem(customers, routes, site, allowed, cost, serving == 0, serving)
    allowed[problem.ends] = allowed[:, problem.starts] = False
    allowed[problem.starts, problem.ends] &= np.eye(routes, dtype=bool)
    return problem


def _read_threads(survey: Survey, arcs: ArcReader, found: list[Thread], facts: Facts) -> None:
    """Makes quantities and labels of the threads, and strikes the roots that they make true."""
    problem, variables = survey.problem, survey.definitions.variables
    lo, hi = (bound.copy() for bound in survey.reader.bounds)
    as_tail, as_head = np.zeros((2, arcs.size), np.int64)
    as_tail[problem.site[::-1]] = np.arange(problem.nodes)[::-1]
    as_head[problem.site] = np.arange(problem.nodes)
    tails, heads = as_tail[facts.tail], as_head[facts.head]
    taken = problem.allowed[tails, heads]
    # On the certain arc from one route to the next, nothing is carried.
    between = arcs.allowed[facts.tail, facts.head] & (tails >= problem.ends.start)
    unmet = set(facts.root[between].tolist())
    facts.tail, facts.head = tails, heads
    facts = facts[taken]
    most = facts.const + sum(
        np.maximum(c * lo[v], c * hi[v]) for v, c in ((facts.x, facts.a), (facts.y, facts.b))
    )
    true = most <= 0
    for thread in found:
        leave, arrive = thread.leave[problem.site], thread.arrive[problem.site]
        own = np.maximum(leave, arrive)
        own[problem.starts] = leave[problem.starts]
        own[problem.ends] = np.where(thread.entered[problem.site], arrive, -1)[problem.ends]
        sides = (leave != arrive) & (leave >= 0) & (arrive >= 0)
        resets = (own[problem.starts] >= 0) & np.isin(own[problem.starts], own[problem.ends])
        for start in np.flatnonzero(resets & ~thread.linked[problem.site[problem.starts]]):
            _reset_at(own, own[problem.starts][start], problem, facts, true, lo, hi)
        if sides[: problem.customers].any():
            why = "{} is not carried: the arcs into a node and out of it read different variables"
            survey.obstacles.append(Obstacle(why, variables[own.max()]))
            continue
        carried = Carried(problem, own, facts, variables, lo, hi)
        if label := carried.as_label():
            problem.labels.append(label[0])
            problem.serves &= label[1]
            true[carried.places] |= label[2]
            idle = label[0].idle[: problem.customers]
            strays = (
                x
                for x, v, skips in zip(label[0].variables, idle, problem.optional, strict=False)
                if skips and x and v not in x.domain
            )
        else:
            quantity, holds = carried.as_quantity()
            problem.quantities.append(quantity)
            true[carried.places] |= holds
            strays = (x for x in quantity.variables if x and x.domain.has_holes)
        survey.left.update(dict.fromkeys(strays))
        survey.free.difference_update(carried.variables)
    met = np.bincount(facts.either + 1, true, minlength=1) > 0
    true |= (facts.either >= 0) & met[facts.either + 1]
    unmet |= {*np.unique(facts.root[~true]).tolist(), *arcs.unclear()}
    for number, root in enumerate(arcs.roots):
        if number not in unmet:
            del survey.left[root]


def _reset_at(
    own: Ints, x: int, problem: Problem, facts: Facts, true: Bools, lo: Ints, hi: Ints
) -> None:
    """Each arc into a depot sets its variable, which holds for the route that starts there."""
    (ends,) = np.nonzero(own[problem.ends] == x)
    into = (facts.head == problem.ends.start + ends[0]) & (facts.x == x) & (facts.b == 0)
    into &= (abs(facts.a) == 1) & (facts.either < 0)
    lo[x] = facts.const[into & (facts.a < 0)].max(initial=lo[x])
    hi[x] = -facts.const[into & (facts.a > 0)].max(initial=-hi[x])
    true |= into & (lo[x] <= hi[x])
    own[problem.ends.start + ends[0]] = -1
