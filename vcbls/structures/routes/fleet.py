"""What a model says through a vehicle variable: who serves whom, and sums over a route."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Term, Var
from vcbls.model.terms import domain_of
from vcbls.structures.reading.forms import FAR, Opaque
from vcbls.structures.reading.lanes import Lanes, clipped
from vcbls.structures.reading.roots import span
from vcbls.structures.routes.problem import Bools, Clock, Label, Quantity, Tie
from vcbls.structures.routes.survey import Survey

_MOST_SUMS = 4  # different ones: each costs time in every insertion
_LARGEST_GROUP = 24  # of customers that are tied to each other


@dataclass
class Share:
    """A term of a sum, as a function of one node's vehicle and perhaps of its arc."""

    node: int
    anchor: Var | None
    values: Ints  # [routes, 1 or size]


class Fleet:
    def __init__(self, survey: Survey) -> None:
        self.survey, self.problem = survey, survey.problem
        labels = self.problem.labels
        distinct = [label for label in labels if len(set(label.values)) == self.problem.routes]
        self.vehicle = distinct[0] if distinct else None
        self.nodes: dict[Var, tuple[Label, list[int]]] = {}
        for label in labels:
            for node, var in enumerate(label.variables):
                if var is not None:
                    self.nodes.setdefault(var, (label, []))[1].append(node)
        self._lanes: dict[tuple[Var | None, Var | None], Lanes] = {}

    def read(self) -> None:
        self._read_sums()
        if self.nodes:
            self._read_single()
            self._read_ties()

    def share(self, var: Var) -> Share | None:
        """The variable's values, if only one node's label and arc decide them."""
        survey = self.survey
        support = survey.support(var) or frozenset()
        labelled = next((x for x in support if x in self.nodes), None)
        anchor = next((x for x in support if x in survey.anchors), None)
        if not support or support != {labelled, anchor} - {None}:
            return None
        node = survey.node_of(anchor) if anchor else self.nodes[labelled][1][0]  # type: ignore[index]
        if labelled and node not in self.nodes[labelled][1]:
            return None
        if (labelled, anchor) not in self._lanes:
            values = {labelled: self.nodes[labelled][0].values[:, None]} if labelled else {}
            lanes = survey.suppose(anchor, values) if anchor else survey.reader.suppose(values)
            self._lanes[labelled, anchor] = lanes
        try:
            number = self._lanes[labelled, anchor].number(var)
        except Opaque:
            return None
        shape = (self.problem.routes, survey.size if anchor else 1)
        if labelled and node < self.problem.customers and self.problem.optional[node]:
            idle = {labelled: self.nodes[labelled][0].idle[node]}
            lanes = survey.suppose(anchor, idle) if anchor else survey.reader.suppose(idle)
            if np.broadcast_to(lanes.number(var), survey.size)[self.problem.site[node]]:
                return None  # it counts even when the customer is skipped
        return Share(node, anchor, np.broadcast_to(number, shape))

    def able(self, node: int) -> Bools:
        """[routes] those that the node may lie on."""
        problem = self.problem
        if node < problem.customers:
            return problem.serves[node]  # type: ignore[no-any-return]
        return np.arange(problem.routes) == (node - problem.customers) % problem.routes

    def summed(self, route: int, step: Ints, const: int, domain: Domain) -> Var | None:
        """A variable for `const` plus the steps [nodes, nodes] along one route."""
        problem = self.problem
        start, end = problem.starts.start + route, problem.ends.start + route
        on = np.zeros(problem.nodes, bool)
        on[: problem.customers] = problem.serves[:, route]
        on[[start, end]] = True
        arcs = on[:, None] & on & problem.allowed & ~np.eye(problem.nodes, dtype=bool)
        step[start] += const
        sums = [quantity for quantity in problem.quantities if quantity.summed]
        for quantity in sums:
            known = arcs & (quantity.clock.step > -FAR)
            if quantity.variables[end] is None and (quantity.clock.step == step)[known].all():
                break
        else:
            if len(sums) == _MOST_SUMS:
                return None
            floor = np.full(problem.nodes, -FAR)
            floor[problem.starts] = 0
            hi = np.where(floor < 0, FAR, 0)
            clock = Clock(np.full_like(step, -FAR), floor, floor, hi)
            quantity = Quantity([None] * problem.nodes, 1, clock, 0 * floor, summed=True)
            problem.quantities.append(quantity)
        clock = quantity.clock
        clock.step[arcs] = step[arcs]
        clock.floor[end], clock.hi[end] = clipped(domain.lo), clipped(domain.hi)
        quantity.variables[end] = var = self.survey.definitions.new_variable(domain)
        self.survey.definitions.give([var])
        return var

    def finish(self) -> None:
        """Adds twins for the sums that have a lower bound."""
        problem = self.problem
        for quantity in (quantity for quantity in problem.quantities if quantity.summed):
            clock = quantity.clock
            known = clock.step > -FAR
            least = np.where(known, clock.step, FAR).min(1)  # [nodes] of a step out of each
            least = np.minimum(least[: problem.customers], 0).sum() + least[problem.starts]
            if (clock.floor[problem.ends] > least).any():
                step = np.where(known, -clock.step, -FAR)
                quantity.twin = Clock(step, -clock.hi, -clock.hi, -clock.floor)

    def _read_sums(self) -> None:
        survey, definitions = self.survey, self.survey.definitions
        if self.vehicle is None and self.problem.routes > 1:
            return
        for root in [root for root in survey.left if isinstance(root, Constraint)]:
            if root.name in ("int_lin_le", "int_lin_eq"):
                if (shorter := self._shorten(root)) is not None:
                    del survey.left[root]
                    survey.left[definitions.add(shorter)] = None
            elif self.vehicle is not None and (bins := list(_bins(root))):
                self._read_bins(root, bins)
        for var, definition in list(definitions.of.items()):
            bounded = var in survey.left and var is not definitions.model.objective
            if definition.name == "int_lin_eq" and (self.vehicle or bounded):
                if (shorter := self._shorten(definition)) is not None:
                    definitions.redefine(var, shorter)
            elif definition.name in ("bool_clause_reif", "array_int_maximum") and self.vehicle:
                self._read_use(var, definition)

    def _shorten(self, linear: Constraint) -> Constraint | None:
        """The same constraint with one variable in place of a sum over a route."""
        coefs, xs, total = linear.args
        if len(xs) < 4:
            return None
        shares = [(coef, self.share(x), x) for coef, x in zip(coefs, xs, strict=True)]
        others = [(coef, x) for coef, share, x in shares if share is None]
        if len(xs) - len(others) < max(3, len(others)):
            return None
        terms = [(coef, share) for coef, share, _ in shares if share is not None]
        route = self._route_of([share for _, share in terms])
        if route is None:
            return None
        step, const = np.zeros((self.problem.nodes,) * 2, np.int64), 0
        for coef, share in terms:
            elsewhere = self.able(share.node) & (np.arange(self.problem.routes) != route)
            base = int(share.values[elsewhere.argmax(), 0]) if elsewhere.any() else 0
            const += coef * base
            self.add_steps(step, share, coef * (share.values[route] - base))
        # A skipped customer's arc to itself lies on no route, so count from there.
        skip = np.where(self.problem.allowed.diagonal(), step.diagonal(), 0)
        step, const = step - skip[:, None], const + int(skip.sum())
        sign = 1 if step[self.problem.allowed].sum() >= 0 else -1
        # What the rest of the constraint leaves for the sum, and what the sum can reach.
        room = span([(-sign * coef, x) for coef, x in others], sign * total)
        if linear.name == "int_lin_le":
            room = Domain.range(-FAR, room.hi) if sign > 0 else Domain.range(room.lo, FAR)
        room &= span([(sign * coef, x) for coef, share, x in shares if share is not None], 0)
        if not room or (var := self.summed(route, sign * step, sign * const, room)) is None:
            return None
        args = ((sign, *(coef for coef, _ in others)), (var, *(x for _, x in others)), total)
        return Constraint(linear.name, args, line=linear.line, label=linear.label)

    def add_steps(self, step: Ints, share: Share, values: Ints) -> None:
        if share.anchor is not None:
            self.survey.add_arcs(step, share.anchor, values)
        elif share.node < self.problem.ends.start:
            step[share.node] += values[0] * (np.arange(len(step)) != share.node)
        else:
            step[:, share.node] += values[0]

    def _route_of(self, shares: list[Share]) -> int | None:
        """The one route outside which every term is constant."""
        possible = np.ones(self.problem.routes, bool)
        for share in shares:
            able = np.flatnonzero(self.able(share.node))
            rows = share.values[able]
            varies = (rows != rows[:, :1]).any(1)
            usual = np.median(rows[~varies, 0]) if (~varies).any() else 0
            odd = able[varies | (rows[:, 0] != usual)]
            if len(able) == 2 and not varies.any():
                possible &= self.able(share.node) | (len(odd) == 0)
            elif len(odd):
                possible &= (np.arange(len(possible)) == odd[0]) & (len(odd) == 1)
        return int(possible.argmax()) if possible.any() else None

    def _read_bins(
        self, root: Constraint, bins: list[tuple[int, Domain, Term | None, list[tuple[Term, int]]]]
    ) -> None:
        survey, problem, vehicle = self.survey, self.problem, self.vehicle
        assert vehicle is not None
        items = bins[0][3]
        if not all(
            x in self.nodes and self.nodes[x][0] is vehicle for x, _ in items if isinstance(x, Var)
        ):
            return
        step = np.zeros((problem.nodes,) * 2, np.int64)
        for x, weight in items:
            if isinstance(x, Var):
                node = self.nodes[x][1][0]
                optional = node < problem.customers and problem.optional[node]
                if optional and vehicle.idle[node] in vehicle.values:
                    return
                self.add_steps(step, Share(node, None, np.zeros(0, np.int64)), np.array([weight]))
        routes = {value: route for route, value in enumerate(vehicle.values.tolist())}
        whole = True
        for value, domain, result, _ in bins:
            const = sum(weight for x, weight in items if x == value)
            var = (
                self.summed(routes[value], step.copy(), const, domain) if value in routes else None
            )
            whole &= var is not None
            if var is not None and isinstance(result, Var):
                same = Constraint("int_lin_eq", ((1, -1), (result, var), 0), line=root.line)
                if result in survey.free:
                    survey.free.remove(result)
                    survey.definitions.redefine(result, same)
                    survey.left[result] = None
                else:
                    survey.left[survey.definitions.add(same)] = None
        if whole:
            del survey.left[root]

    def _read_use(self, var: Var, definition: Constraint) -> None:
        """A Boolean for "some customer has this vehicle" is one for "its route is not empty"."""
        problem, survey = self.problem, self.survey
        if definition.name == "bool_clause_reif":
            terms = () if definition.args[1] else definition.args[0]
        else:
            terms = tuple(x for x in definition.args[1] if x != 0)
        shares = [self.share(x) if isinstance(x, Var) else None for x in terms]
        found = [share for share in shares if share is not None and share.anchor is None]
        if len(terms) < 3 or len(found) < len(terms) or (route := self._route_of(found)) is None:
            return
        indicator = np.arange(problem.routes) == route
        if any((s.values[:, 0] != indicator)[self.able(s.node)].any() for s in found):
            return
        vehicle, start = self.vehicle, problem.starts.start + route
        assert vehicle is not None
        named = {vehicle.variables[share.node] for share in found}
        if any(vehicle.variables[c] not in named for c in np.flatnonzero(problem.serves[:, route])):
            return
        for anchor, (_, forward, first) in survey.anchors.items():
            own, other = (start, start + problem.routes)[:: 1 if forward else -1]
            if survey.anchors[anchor].node == problem.site[own]:
                args = ((1,), (anchor,), first + int(problem.site[other]), var)
                survey.definitions.redefine(var, Constraint("int_lin_ne_reif", args))
                return

    def _read_single(self) -> None:
        """Roots on one node's label: who may serve it, and a bound that depends on the vehicle."""
        survey, problem = self.survey, self.problem
        places = survey.places()
        limits = []
        for root in list(survey.left):
            support = survey.support(root) or frozenset()
            labelled = [x for x in support if x in self.nodes]
            if len(labelled) != 1 or len(support) > 2 or not support - {*labelled} <= places.keys():
                continue
            label, nodes = self.nodes[labelled[0]]
            try:
                claim = survey.reader.suppose({labelled[0]: label.values}).holds(root)
            except Opaque:
                continue
            if (
                np.any(claim.murky)
                or max(nodes) >= problem.customers
                or problem.optional[nodes].any()
            ):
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
        self._limit_ends(limits)

    def _limit_ends(self, limits: list[tuple[Constraint | Var, Quantity, int, Ints]]) -> None:
        """A load that only grows is within a vehicle's limit if it is so at the route's end."""
        problem, by_quantity = self.problem, defaultdict(list)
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
                    - clock.step[customers, ends].min(
                        0, where=moving[customers, ends], initial=FAR
                    ),
                    clock.hi[node],
                )
                if (reach <= limit)[problem.serves[node]].all():
                    del self.survey.left[root]

    def _read_ties(self) -> None:
        survey, problem, vehicle = self.survey, self.problem, self.vehicle

        def members(var: Term) -> list[int]:
            label, nodes = self.nodes.get(var, (None, []))  # type: ignore[arg-type]
            plain = label is vehicle and max(nodes, default=0) < problem.customers
            return nodes if plain and len(nodes) <= _LARGEST_GROUP else []

        for var in self.nodes:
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


def _bins(root: Constraint) -> Iterator[tuple[int, Domain, Term | None, list[tuple[Term, int]]]]:
    """Of a constraint that counts: a value, the range of its total, that total, and the items."""
    name, args = root.name, root.args
    if name == "vcbls_bin_packing_load":
        items = list(zip(args[1], args[2], strict=True))
        totals = list(enumerate(args[0], args[3]))
    elif name == "vcbls_global_cardinality":
        items, totals = [(x, 1) for x in args[0]], list(zip(args[1], args[2], strict=True))
    elif name == "vcbls_count" and not isinstance(args[1], Var):
        items, totals = [(x, 1) for x in args[0]], [args[1:]]
    elif name == "vcbls_global_cardinality_low_up":
        items = [(x, 1) for x in args[0]]
        for value, least, most in zip(*args[1:], strict=True):
            yield value, Domain.range(least, most), None, items
        return
    else:
        return
    for value, total in totals:
        yield value, Domain.range(domain_of(total).lo, domain_of(total).hi), total, items
