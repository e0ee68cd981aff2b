"""Which variables of a solution to free together, and how to hold the others."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from math import prod
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from vcbls.graph.graph import Ints
from vcbls.kernels.tree.records import Step, ValueRule
from vcbls.model.model import Constraint, Model, Var
from vcbls.presolve import Simplified
from vcbls.search.tree.choices import Choices

Reals: TypeAlias = NDArray[np.float64]
Ranking: TypeAlias = Callable[[Ints], Reals]
"""From a solution [choices] to a key for each decision. Those of least key are freed."""

_WIDE = 12  # values: a variable with more may be a time
_MOST_AXES = 6
_LONGEST_LINK = 200  # variables: a longer constraint says little about which belong together


class Neighbourhoods:
    def __init__(
        self, original: Model, whole: Simplified, choices: Choices, rng: np.random.Generator
    ) -> None:
        self.model, self.choices, self.rng = whole.model, choices, rng
        self.decisions = choices.decisions  # [decisions] numbers of choices
        self._place = np.full(len(choices.signed), -1)  # [choices] among the decisions
        self._place[self.decisions] = np.arange(len(self.decisions))
        self._wide = choices.sizes[self.decisions] > _WIDE  # [decisions]
        self.rankings: dict[str, Ranking] = {
            "random": lambda _: rng.random(len(self.decisions)),
            "stretch": lambda _: self._near(np.arange(len(self.decisions))),
            "linked": lambda _: self._linked(rng.choice(self.decisions, rng.integers(1, 3))),
        }
        if 20 * (choices.sizes[self.decisions] > 2).sum() > len(self.decisions):
            self.rankings["near values"] = lambda values: self._near(values[self.decisions])
            self.rankings["some values"] = lambda values: self._some(values[self.decisions])
        if len(self._terms[0]) > 1:
            self.rankings["costly"] = self._costly
        for number, axis in enumerate(self._axes(original, whole), 1):
            self.rankings[f"stretch of axis {number}"] = partial(self._along, axis, self._near)
            self.rankings[f"some of axis {number}"] = partial(self._along, axis, self._some)
        self.holds = ["fix", "try"]
        if self._wide.any():
            self.holds.append("slide")
            if len(choices.orders):
                self.holds.append("order")

    def plan(self, values: Ints, ranking: str, share: float, hold: str) -> Ints:
        """[levels, 3] Holds a solution [choices], but for about that share of the decisions."""
        keys = self.rankings[ranking](values)
        count = min(int(share * len(keys) + self.rng.random()), len(keys))
        kept = np.argsort(keys, kind="stable")[count:][::-1]
        return self.holding(values, kept, hold)

    def holding(self, values: Ints, kept: Ints, hold: str) -> Ints:
        """The same for some places among the decisions. If they are tried, then in this order."""
        held = self.decisions[kept]
        if hold in ("fix", "try"):
            return self.fixing(values, held, Step.FIX if hold == "fix" else Step.TRY)
        wide = self._wide[kept]
        plan = self.fixing(values, held[~wide], Step.FIX)
        if hold == "order":
            free = np.ones(len(self.decisions) + 1, bool)
            free[kept] = free[-1] = False
            literals, *times = self.choices.orders.T
            between = ~free[self._owners[times[0]]] & ~free[self._owners[times[1]]]
            return np.concatenate([plan, self.fixing(values, literals[between], Step.FIX)])
        # A time may still move towards the end that it prefers.
        sliding = self.fixing(values, held[wide], Step.RAISE)
        down = np.isin(self.choices.rules[held[wide]], (ValueRule.MIN, ValueRule.SPLIT))
        sliding[down, 0] ^= 1
        sliding[down, 1] = 1 - sliding[down, 1]
        return np.concatenate([plan, sliding])

    def fixing(self, values: Ints, held: Ints, step: Step) -> Ints:
        return np.stack([self.choices.signed[held], values[held], np.full(len(held), step)], 1)

    def _near(self, coordinates: Ints) -> Reals:
        """The distance from one of the coordinates, or from the nearer of two."""
        centres = self.rng.choice(coordinates, self.rng.choice((1, 1, 2)))
        distance: Reals = np.abs(coordinates[:, None] - centres).min(1)
        return distance + self.rng.random(len(coordinates))

    def _some(self, coordinates: Ints) -> Reals:
        distinct, which = np.unique(coordinates, return_inverse=True)
        return self.rng.permutation(len(distinct))[which] + self.rng.random(len(coordinates))

    def _along(self, axis: Ints, rank: Callable[[Ints], Reals], _: Ints) -> Reals:
        """A decision that lacks the axis gets the key of any that has it."""
        keys, has = np.empty(len(axis)), axis >= 0
        keys[has] = rank(axis[has])
        keys[~has] = self.rng.choice(keys[has], (~has).sum())
        return keys

    def _costly(self, values: Ints) -> Reals:
        terms, coefs, best = self._terms
        excess = np.abs((values[terms] - best) * coefs) + 1e-9
        return self._linked(
            self.rng.choice(terms, self.rng.integers(1, 4), p=excess / excess.sum())
        )

    def _linked(self, seeds: Ints) -> Reals:
        """Heat spreads from the seeds through the constraints, and the warmest come first."""
        variables, constraints, weights = self._links
        heat = np.zeros(len(self._place))
        heat[seeds] = 1
        for _ in range(self.rng.integers(4, 9)):
            gathered = np.bincount(constraints, heat[variables] * weights)
            heat += np.bincount(variables, gathered[constraints] * weights, len(heat))
        luck = self.rng.random(len(self.decisions))
        return -(heat[self.decisions] * luck**2 + 1e-300 * luck)

    @cached_property
    def _links(self) -> tuple[Ints, Ints, Reals]:
        """[links] a variable, a constraint on it, and a weight that falls as either has more."""
        scopes = [list(_scope(constraint)) for constraint in self.model.constraints]
        scopes = [scope for scope in scopes if len(scope) <= _LONGEST_LINK] or [[0]]
        variables = np.array([index for scope in scopes for index in scope], np.int64)
        constraints = np.repeat(np.arange(len(scopes)), list(map(len, scopes)))
        degrees = np.bincount(variables)[variables] * np.bincount(constraints)[constraints]
        return variables, constraints, degrees**-0.5

    @cached_property
    def _terms(self) -> tuple[Ints, Reals, Reals]:
        """[terms] of the objective's sum: the variable, its coefficient, and its best value."""
        goal = self.model.objective
        sums = (c for c in self.model.constraints if c.name == "int_lin_eq" and goal in c.args[1])
        total = max(sums, key=lambda c: len(c.args[1]), default=None)
        rows = []
        if total is not None:
            coefs, terms, _ = total.args
            sign = coefs[terms.index(goal)] * (1 if self.model.sense == "minimize" else -1)
            for coef, var in zip(coefs, terms, strict=True):
                if var is not goal and var.domain.bounded:
                    rows.append(
                        (var.index, coef, var.domain.lo if coef * sign < 0 else var.domain.hi)
                    )
        table = np.array(rows, float).reshape(-1, 3)
        return table[:, 0].astype(np.int64), table[:, 1], table[:, 2]

    @cached_property
    def _owners(self) -> Ints:
        """[choices] the decision that it is, or is a shift of, such as an end's start; or -1."""
        owners, sizes = self._place.copy(), self.choices.sizes
        for constraint in self.model.constraints:
            if constraint.name == "int_lin_eq" and len(constraint.args[1]) <= 3:
                widest = sorted((var.index for var in constraint.args[1]), key=sizes.__getitem__)
                pair = widest[-2:]
                if owners[pair].min() < 0:
                    owners[pair] = owners[pair].max()
        return owners

    def _axes(self, original: Model, whole: Simplified) -> list[Ints]:
        """Coordinates [decisions] along the index sets of the arrays; -1 where there is none.

        Axes of one length are taken to be the same. FlatZinc keeps the shapes of outputs only.
        """
        shapes = {
            tuple(each.terms): tuple(hi - lo + 1 for lo, hi in each.index_sets)
            for each in original.outputs
            if each.index_sets
        }
        lengths = {len(array) for array in original.arrays} | {
            n for s in shapes.values() for n in s
        }
        arrays = shapes | {a: (len(a),) for a in original.arrays if a not in shapes}
        axes: dict[tuple[int, int], Ints] = {}
        for terms, shape in arrays.items():
            images = [
                whole.image(t) if isinstance(t, Var) and t.kind != "set" else 0 for t in terms
            ]
            places = np.array([self._place[x.index] if isinstance(x, Var) else -1 for x in images])
            if (places >= 0).sum() * 20 < len(self.decisions):
                continue
            if len(shape) == 1:
                factors = (n for n in sorted(lengths, reverse=True) if 2 < n < len(terms) / 2)
                rows = next((n for n in factors if len(terms) % n == 0), None)
                shape = (rows, len(terms) // rows) if rows and terms not in shapes else shape
            for k, extent in enumerate(shape):
                key = (extent, shape[:k].count(extent))
                axis = axes.setdefault(key, np.full(len(self.decisions), -1))
                coordinates = np.arange(len(terms)) // prod(shape[k + 1 :]) % extent
                axis[places[places >= 0]] = coordinates[places >= 0]
        useful = [axis for axis in axes.values() if 2 <= axis.max() < (axis >= 0).sum() / 1.5]
        return sorted(useful, key=lambda axis: -(axis >= 0).sum())[:_MOST_AXES]


def _scope(constraint: Constraint) -> Iterator[int]:
    for arg in constraint.args:
        for term in arg[: _LONGEST_LINK + 1] if type(arg) is tuple else (arg,):
            if type(term) is Var:
                yield term.index
