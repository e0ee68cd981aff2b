"""Variables that say whether a vehicle is used. Each becomes a test of its start's successor."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from vcbls.model.domain import BOOLEAN
from vcbls.model.model import Constraint, Term, Var
from vcbls.model.terms import is_binary, variables_in
from vcbls.structures.routes.recognition.fleet import Fleet


def read_usage(fleet: Fleet) -> None:
    survey, definitions = fleet.survey, fleet.survey.definitions
    if fleet.vehicle is None:
        return
    for var, definition in list(definitions.of.items()):
        if (route := _route_tested(fleet, definition)) is not None:
            _define(fleet, var, route)
    look_ups: dict[tuple[Term, ...], list[Constraint]] = defaultdict(list)
    for root in [root for root in survey.left if isinstance(root, Constraint)]:
        if root.name == "array_var_int_element" and root.args[2] == 1:
            look_ups[root.args[1]].append(root)
        elif root.name == "vcbls_nvalue" and root.args[0] in survey.free:
            _read_count(fleet, root)
    for used, roots in look_ups.items():
        _read_look_ups(fleet, used, roots)


def _route_tested(fleet: Fleet, definition: Constraint) -> int | None:
    """The route, if the definition says "some customer has this vehicle"."""
    if definition.name == "bool_clause_reif" and not definition.args[1]:
        terms = definition.args[0]
    elif definition.name == "array_int_maximum":
        terms = tuple(x for x in definition.args[1] if x != 0)
    else:
        return None
    shares = []
    for term in terms:
        share = fleet.share(term) if isinstance(term, Var) else None
        if share is None or share.anchor is not None:
            return None
        shares.append(share)
    if len(shares) < 3 or (route := fleet.route_of(shares)) is None:
        return None
    indicator = np.arange(fleet.problem.routes) == route
    if any((share.values[:, 0] != indicator)[fleet.able(share.node)].any() for share in shares):
        return None
    return route if _all_served(fleet, [share.node for share in shares], route) else None


def _read_look_ups(fleet: Fleet, used: tuple[Term, ...], roots: list[Constraint]) -> None:
    """`used[vehicle[i]]` holds for every customer, and a vehicle is used no more than need be."""
    survey, routes = fleet.survey, range(fleet.problem.routes)
    shares = [fleet.share(root.args[0]) for root in roots]
    found = [share for share in shares if share is not None and share.anchor is None]
    if len(found) < len(shares) or any((s.values != found[0].values).any() for s in found):
        return
    entries = [used[min(max(index, 1), len(used)) - 1] for index in found[0].values[:, 0]]
    variables = [entry for entry in entries if isinstance(entry, Var)]
    if 0 in entries or len(set(variables)) < len(variables):
        return
    if all(x in survey.free and is_binary(x) for x in variables) and all(
        _all_served(fleet, [share.node for share in found], route)
        for route in routes
        if isinstance(entries[route], Var)
    ):
        for route, entry in enumerate(entries):
            if isinstance(entry, Var):
                survey.free.remove(entry)
                _define(fleet, entry, route)
        for root in roots:
            del survey.left[root]


def _read_count(fleet: Fleet, nvalue: Constraint) -> None:
    survey, definitions, (count, terms) = fleet.survey, fleet.survey.definitions, nvalue.args
    assert fleet.vehicle is not None
    variables, fixed = variables_in(terms), {x for x in terms if not isinstance(x, Var)}
    if not all(fleet.nodes.get(x, (None,))[0] is fleet.vehicle for x in variables):
        return
    nodes = [fleet.nodes[x][1][0] for x in variables]
    routes = [r for r, value in enumerate(fleet.vehicle.values.tolist()) if value not in fixed]
    if all(_all_served(fleet, nodes, route) for route in routes):
        used = [definitions.new_variable(BOOLEAN) for _ in routes]
        for var, route in zip(used, routes, strict=True):
            _define(fleet, var, route)
        args = ((1, *[-1] * len(used)), (count, *used), len(fixed))
        definitions.redefine(count, Constraint("int_lin_eq", args))
        survey.free.remove(count)
        del survey.left[nvalue]
        survey.left[count] = None


def _all_served(fleet: Fleet, nodes: list[int], route: int) -> bool:
    """Whether the nodes stand for just the customers that the route might serve."""
    problem, vehicle = fleet.problem, fleet.vehicle
    assert vehicle is not None
    named = {vehicle.variables[node] for node in nodes}
    idle = vehicle.idle[: problem.customers][problem.optional]
    if max(nodes) >= problem.customers or vehicle.values[route] in idle:
        return False
    return all(vehicle.variables[c] in named for c in np.flatnonzero(problem.serves[:, route]))


def _define(fleet: Fleet, var: Var, route: int) -> None:
    survey, problem = fleet.survey, fleet.problem
    start, end = problem.site[[problem.starts.start + route, problem.ends.start + route]].tolist()
    for anchor, (node, forward, first) in survey.anchors.items():
        if node == (start if forward else end):
            args = ((1,), (anchor,), first + (end if forward else start), var)
            survey.definitions.redefine(var, Constraint("int_lin_ne_reif", args))
            return
    # The route is certain to be used, or certain to be empty.
    used = int(not problem.allowed[problem.starts.start + route, problem.ends.start + route])
    survey.definitions.redefine(var, Constraint("int_lin_eq", ((1,), (var,), used)))
