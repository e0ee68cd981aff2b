"""Rules on who serves a customer, with whom, and in what order."""

from __future__ import annotations

from collections import defaultdict
from itertools import combinations

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.model import Constraint, Term, Var
from vcbls.structures.reading.forms import FAR, Opaque
from vcbls.structures.routes.problem import Bools, Clock, Quantity, Tie
from vcbls.structures.routes.recognition.fleet import Fleet
from vcbls.structures.routes.recognition.survey import Survey

_LARGEST_GROUP = 24  # of customers that are tied to each other


def read_choices(fleet: Fleet) -> None:
    """Roots on one node's label: who may serve it, and a bound that depends on the vehicle."""
    survey, problem = fleet.survey, fleet.problem
    places = survey.places()
    limits = []
    for root in list(survey.left):
        support = survey.support(root) or frozenset()
        labelled = [x for x in support if x in fleet.nodes]
        if len(labelled) != 1 or len(support) > 2 or not support - {*labelled} <= places.keys():
            continue
        label, nodes = fleet.nodes[labelled[0]]
        try:
            claim = survey.reader.suppose({labelled[0]: label.values}).holds(root)
        except Opaque:
            continue
        if np.any(claim.murky) or max(nodes) >= problem.customers or problem.optional[nodes].any():
            continue
        problem.serves[nodes] &= ~claim.never
        if not claim.needs:
            del survey.left[root]
        elif len(claim.needs) == 1 and len(forms := claim.needs[0].forms) == 1:
            quantity, node = places[next(iter(support - {*labelled}))]
            coef = sum(coef for _, coef in forms[0].terms) * quantity.sign
            if node in nodes and np.all((coef == 1) | ~claim.needs[0].lanes):
                limit = np.where(claim.needs[0].lanes, -forms[0].const, FAR)
                limits.append((root, quantity, node, np.broadcast_to(limit, problem.routes)))
    _limit_ends(fleet, limits)


def _limit_ends(fleet: Fleet, limits: list[tuple[Constraint | Var, Quantity, int, Ints]]) -> None:
    """A load that only grows is within a vehicle's limit if it is so at the route's end."""
    problem, by_quantity = fleet.problem, defaultdict(list)
    for root, quantity, node, limit in limits:
        by_quantity[id(quantity)].append((root, quantity, node, limit))
    for own in by_quantity.values():
        quantity = own[0][1]
        clock, customers, ends = quantity.clock, slice(problem.customers), problem.ends
        moving = problem.allowed & ~np.eye(problem.nodes, dtype=bool)
        if (
            quantity.twin is not None
            or (clock.step[customers, customers] < 0)[moving[customers, customers]].any()
        ):
            continue
        loosest = np.max([np.minimum(limit, clock.hi[node]) for _, _, node, limit in own], 0)
        if 2 * len(own) > problem.customers:
            bare = (clock.step[customers, ends] <= -FAR).all(0)  # the model has no value there
            clock.step[customers, ends][:, bare] = 0
            clock.hi[ends][bare] = FAR
            most = np.where(moving[customers, ends], clock.step[customers, ends], 0).max(0)
            clock.hi[ends] = np.minimum(clock.hi[ends], loosest + most)
        for root, _, node, limit in own:
            reach = np.minimum(
                clock.hi[ends]
                - clock.step[customers, ends].min(0, where=moving[customers, ends], initial=FAR),
                clock.hi[node],
            )
            if (reach <= limit)[problem.serves[node]].all():
                del fleet.survey.left[root]


def read_ties(fleet: Fleet) -> None:
    survey, problem, vehicle = fleet.survey, fleet.problem, fleet.vehicle

    def members(var: Term) -> list[int]:
        label, nodes = fleet.nodes.get(var, (None, []))  # type: ignore[arg-type]
        plain = label is vehicle and max(nodes, default=0) < problem.customers
        return nodes if plain and len(nodes) <= _LARGEST_GROUP else []

    for var in fleet.nodes:
        if nodes := members(var):
            problem.ties += [(a, b, Tie.TOGETHER) for a, b in combinations(nodes, 2)]
            if not problem.optional[nodes].any():
                survey.agreed.add(var)
    for root in [root for root in survey.left if isinstance(root, Constraint)]:
        name, args = root.name, root.args
        if name == "vcbls_all_different" and len(args[0]) <= _LARGEST_GROUP:
            groups = [members(x) for x in args[0]]
        elif name == "int_lin_ne" and sorted(args[0]) == [-1, 1] and args[2] == 0:
            groups = [members(x) for x in args[1]]
        else:
            continue
        if all(groups):
            for these, those in combinations(groups, 2):
                problem.ties += [(a, b, Tie.APART) for a in these for b in those]
            if not any(problem.optional[group].any() for group in groups):
                del survey.left[root]


def read_precedences(survey: Survey) -> None:
    """Of two customers on one route, the one whose clock must be earlier comes first."""
    problem, places = survey.problem, survey.places()
    together = {(a, b) for a, b, tie in problem.ties if tie == Tie.TOGETHER}
    moving = problem.allowed & ~np.eye(problem.nodes, dtype=bool)
    inner = (slice(problem.customers),) * 2
    least = {
        id(q): q.clock.step[inner].min(where=moving[inner], initial=FAR) for q in problem.quantities
    }
    lanes = survey.reader.suppose()
    for root in list(survey.left):
        support = survey.support(root) or frozenset()
        if len(support) != 2 or not support <= places.keys():
            continue
        try:
            claim = lanes.holds(root)
        except Opaque:
            continue
        if len(claim.needs) != 1 or len(claim.needs[0].forms) != 1 or claim.murky:
            continue
        form, variables = claim.needs[0].forms[0], survey.definitions.variables
        if sorted(int(coef) for _, coef in form.terms) != [-1, 1]:
            continue
        ends = sorted((coef * places[variables[x]][0].sign, x) for x, coef in form.terms)
        (quantity, later), (other, earlier) = (places[variables[x]] for _, x in ends)
        gap, step = int(form.const), least[id(quantity)]
        if quantity is not other or max(earlier, later) >= problem.customers:
            continue
        same = problem.routes == 1 or (min(earlier, later), max(earlier, later)) in together
        if same and step >= 0 and gap + step > 0:
            problem.ties.append((earlier, later, Tie.BEFORE))
            if (
                gap <= _shortest(quantity.clock, moving, earlier, later)
                and not problem.optional[[earlier, later]].any()
            ):
                del survey.left[root]


def _shortest(clock: Clock, moving: Bools, tail: int, head: int) -> int:
    """A lower bound on what the clock gains from one customer to a later one."""
    out, into = (
        np.where(arcs, steps, FAR)
        for arcs, steps in (
            (moving[tail], clock.step[tail]),
            (moving[:, head], clock.step[:, head]),
        )
    )
    return int(min(out[head], np.delete(out, head).min() + np.delete(into, tail).min()))
