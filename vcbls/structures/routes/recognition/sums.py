"""Sums over the customers of one vehicle, which become quantities carried along its route."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Term, Var
from vcbls.model.terms import domain_of
from vcbls.structures.reading.forms import FAR
from vcbls.structures.reading.lanes import clipped
from vcbls.structures.reading.roots import span
from vcbls.structures.routes.problem import Clock, Quantity
from vcbls.structures.routes.recognition.fleet import Fleet, Share

_MOST_SUMS = 4  # different ones: each costs time in every insertion


class Sums:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet, self.survey, self.problem = fleet, fleet.survey, fleet.problem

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

    def add_twins(self) -> None:
        """For the sums whose lower bounds can bind."""
        problem = self.problem
        for quantity in (quantity for quantity in problem.quantities if quantity.summed):
            clock = quantity.clock
            known = clock.step > -FAR
            least = np.where(known, clock.step, FAR).min(1)  # [nodes] of a step out of each
            least = np.minimum(least[: problem.customers], 0).sum() + least[problem.starts]
            # Simplification infers that a vehicle must take what the others have no room for.
            demand = np.where(known, clock.step, FAR).min(1)[: problem.ends.start]
            if (
                not problem.optional.any()
                and (demand < FAR).all()
                and all(quantity.variables[problem.ends])
            ):
                room = np.minimum(clock.hi[problem.ends], FAR // problem.routes)
                least = np.maximum(least, demand.sum() - room.sum() + room)
            if (clock.floor[problem.ends] > least).any():
                step = np.where(known, -clock.step, -FAR)
                quantity.twin = Clock(step, -clock.hi, -clock.hi, -clock.floor)

    def read(self) -> None:
        survey, definitions = self.survey, self.survey.definitions
        if self.fleet.vehicle is None and self.problem.routes > 1:
            return
        for root in [root for root in survey.left if isinstance(root, Constraint)]:
            if root.name in ("int_lin_le", "int_lin_eq"):
                if (shorter := self._shorten(root)) is not None:
                    del survey.left[root]
                    survey.left[definitions.add(shorter)] = None
            elif self.fleet.vehicle is not None and (bins := list(_bins(root))):
                self._read_bins(root, bins)
        for var, definition in list(definitions.of.items()):
            bounded = var in survey.left and var is not definitions.model.objective
            wanted = definition.name == "int_lin_eq" and (self.fleet.vehicle or bounded)
            if wanted and (shorter := self._shorten(definition)) is not None:
                definitions.redefine(var, shorter)

    def _shorten(self, linear: Constraint) -> Constraint | None:
        """The same constraint with one variable in place of a sum over a route."""
        coefs, xs, total = linear.args
        if len(xs) < 4:
            return None
        shares = [(coef, self.fleet.share(x), x) for coef, x in zip(coefs, xs, strict=True)]
        others = [(coef, x) for coef, share, x in shares if share is None]
        if len(xs) - len(others) < max(3, len(others)):
            return None
        terms = [(coef, share) for coef, share, _ in shares if share is not None]
        route = self.fleet.route_of([share for _, share in terms])
        if route is None:
            return None
        step, const = np.zeros((self.problem.nodes,) * 2, np.int64), 0
        for coef, share in terms:
            elsewhere = self.fleet.able(share.node) & (np.arange(self.problem.routes) != route)
            base = int(share.values[elsewhere.argmax(), 0]) if elsewhere.any() else 0
            const += coef * base
            self.fleet.add_steps(step, share, coef * (share.values[route] - base))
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

    def _read_bins(
        self, root: Constraint, bins: list[tuple[int, Domain, Term | None, list[tuple[Term, int]]]]
    ) -> None:
        survey, problem, vehicle = self.survey, self.problem, self.fleet.vehicle
        assert vehicle is not None
        items = bins[0][3]
        if not all(
            x in self.fleet.nodes and self.fleet.nodes[x][0] is vehicle
            for x, _ in items
            if isinstance(x, Var)
        ):
            return
        step = np.zeros((problem.nodes,) * 2, np.int64)
        for x, weight in items:
            if isinstance(x, Var):
                node = self.fleet.nodes[x][1][0]
                optional = node < problem.customers and problem.optional[node]
                if optional and vehicle.idle[node] in vehicle.values:
                    return
                self.fleet.add_steps(
                    step, Share(node, None, np.zeros(0, np.int64)), np.array([weight])
                )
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
