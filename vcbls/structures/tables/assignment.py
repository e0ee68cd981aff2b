"""Quadratic assignment: different values, at a cost of flows times distances and unary costs."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import gcd
from typing import NamedTuple

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.model import Var
from vcbls.structures.reading.forms import Opaque
from vcbls.structures.reading.remainder import Remainder
from vcbls.structures.tables import limits
from vcbls.structures.tables.choices import Choices
from vcbls.structures.tables.costs import summed_costs
from vcbls.structures.tables.network import Network
from vcbls.structures.tables.pairs import Shapes

_Term = tuple[int, bool, int]  # a shape, whether it is transposed, and a weight
_Group = tuple[tuple[int, int], dict[Var, _Term]]  # two facilities, and the costs that read them


@dataclass
class Assignment:
    """Facilities and places are numbered from 0. Idle facilities take up the spare places."""

    sides: list[tuple[Var, ...]]  # the places of the facilities, and perhaps the inverse
    names: list[Ints]  # for each side, [size] the values of its variables
    flow: Ints  # [size, size], with a diagonal of 0
    distance: Ints  # likewise
    unary: Ints  # [facilities, places]
    allowed: np.ndarray  # [facilities, places]
    constant: int
    remainder: Remainder
    decisions: int
    choices: Choices
    kind: str = "Assignment"

    @property
    def reach(self) -> int:
        """No cost, less the constant, is further from 0."""
        flows, unary = (np.abs(each).astype(float) for each in (self.flow, self.unary))
        return int(flows.sum() * np.abs(self.distance).max() + unary.max(1).sum()) + 1

    def cost(self, place: Ints) -> int:
        pairs = (self.flow * self.distance[np.ix_(place, place)]).sum()
        return self.constant + int(pairs + self.unary[range(len(place)), place].sum())

    def misplaced(self, place: Ints) -> int:
        return int((~self.allowed[range(len(place)), place]).sum())

    def adopt(self, values: Mapping[Var, int], rng: np.random.Generator) -> Ints:
        """[size] the places that an assignment gives, and random ones for the rest."""
        free = {name: k for k, name in enumerate(self.names[0].tolist())}
        place = np.full(len(free), -1)
        known = dict(zip(self.choices.decisions, self.choices.near(values), strict=True))
        place[: self.decisions] = [free.pop(known.get(x, values.get(x)), -1) for x in self.sides[0]]
        place[place < 0] = rng.permutation(list(free.values()))
        return place

    def exports(self, place: Ints) -> list[int]:
        views = zip(self.sides, self.names, (place, place.argsort()), strict=False)
        return [v for side, names, view in views for v in names[view[: len(side)]].tolist()]

    def values(self, place: Ints, inputs: Ints | None = None) -> list[int]:
        return self.remainder.complete(self.exports(place), inputs)

    def first_values(self) -> list[int] | None:
        place = np.arange(len(self.flow))
        return None if self.misplaced(place) or self.remainder else self.values(place)

    def describe(self, name: Callable[[Var], str]) -> Iterator[tuple[str, str]]:
        ends = [(side[0], side[-1]) for side in self.sides]
        if self.choices.rows:
            ends = [(self.choices.shown(0), self.choices.shown(-1))]
        for heading, (first, last) in zip(("places", "their inverse"), ends, strict=False):
            yield heading, f"{name(first)}, ..., {name(last)}"
        yield "flows", f"{np.count_nonzero(self.flow + self.flow.T) // 2:,} pairs"
        yield "score table", f"{self.decisions:,} facilities by {len(self.flow):,} places"


def recognise(network: Network) -> Assignment:
    """Of a network whose decisions all differ. Raises `Opaque` if it is none."""
    shapes, size, decisions = network.shapes, len(network.names), len(network.decisions)
    if (
        size < decisions
        or size**2 > limits.MOST_CELLS
        or network.allowed.mean() < limits.LEAST_ALLOWED
    ):
        raise Opaque
    weights, constant = summed_costs(network.definitions)
    tops = [max(int(table.max()), -int(table.min())) for table in shapes.tables]
    tabled = {x: shapes.uses[x] for x in weights if x in shapes.uses}
    if sum(abs(weights[x]) * tops[use.shape] for x, use in tabled.items()) > limits.LARGEST_COST:
        raise Opaque
    allowed, unary = np.ones((size, size), bool), np.zeros((size, size), np.int64)
    allowed[:decisions] = network.allowed
    paired: list[dict[tuple[int, int], dict[Var, _Term]]] = [defaultdict(dict), defaultdict(dict)]
    for var, (shape, reads) in tabled.items():
        (side, i), (other, j) = network.where[reads[0]], network.where[reads[-1]]
        if len(reads) == 1:
            network.line(unary, reads[0])[:] += weights.pop(var) * shapes.table(shape)
        elif side == other:
            paired[side][min(i, j), max(i, j)][var] = shape, i > j, weights[var]
    sides, names, groups = network.sides, network.side_names, list(max(paired, key=len).items())
    if len(paired[1]) > len(paired[0]):
        sides, names, allowed, unary = sides[::-1], names[::-1], allowed.T, unary.T
    if 2 * len(groups) < size:
        raise Opaque
    # A distance may be the sum of all terms of a pair, of those that read it in one order, or one.
    found = _factor(groups, shapes, size)
    for part in (lambda var, term: term[1], lambda var, term: var):
        if found.left:
            parts: dict[object, _Group] = {}
            for pair, terms in groups:
                for var, term in terms.items():
                    parts.setdefault((pair, part(var, term)), (pair, {}))[1][var] = term
            finer = _factor(list(parts.values()), shapes, size)
            found = finer if len(finer.left) < len(found.left) else found
    covered = {var for _, terms in groups for var in terms}.difference(found.left)
    costs = {var: weight for var, weight in weights.items() if var not in covered}
    remainder = network.remainder([x for side in sides for x in side], costs)
    if len(costs) > limits.MOST_LEFT * len(covered):
        raise Opaque
    assignment = Assignment(
        sides,
        names,
        found.flow,
        found.distance,
        unary,
        allowed,
        constant + found.constant,
        remainder,
        decisions,
        network.choices,
    )
    if assignment.reach * 4 * size > limits.LARGEST_COST:
        raise Opaque
    return assignment


class _Factors(NamedTuple):
    flow: Ints
    distance: Ints
    constant: int
    left: list[Var]  # the costs that are not of this form


def _factor(groups: Sequence[_Group], shapes: Shapes, size: int) -> _Factors:
    """The distance is the table of which most groups are a multiple, or of that and its mirror."""
    keys = []
    for _, terms in groups:
        common = gcd(*(weight for _, _, weight in terms.values()))
        keys.append(
            (common, tuple(sorted((s, turned, w // common) for s, turned, w in terms.values())))
        )
    apart, votes = ~np.eye(size, dtype=bool), Counter[bytes]()
    forms: dict[tuple[_Term, ...], tuple[bytes, int, bool, int]] = {}
    known: dict[bytes, bytes] = {}
    for key, count in Counter(key for _, key in keys).most_common():
        if len(known) * size**2 > limits.MOST_ENTRIES:
            break
        table = sum(w * (shapes.table(s).T if t else shapes.table(s)) for s, t, w in key)
        form, *rest = _normal(np.asarray(table), apart)
        forms[key] = known.setdefault(form, form), *rest  # type: ignore[assignment]
        votes[form] += count * bool(rest[0])
    distance = np.frombuffer(votes.most_common(1)[0][0], np.int64).reshape(size, size)
    blends = {
        form: _blend(np.frombuffer(form, np.int64).reshape(size, size), distance, apart)
        for form in known
    }
    flow, constant, left = np.zeros((size, size), np.int64), 0, list[Var]()
    for ((i, j), terms), (common, key) in zip(groups, keys, strict=True):
        form, scale, turned, offset = forms.get(key, (b"", 0, False, 0))
        if (blend := blends.get(form)) is None:
            left += terms
            continue
        flow[(j, i) if turned else (i, j)] += common * scale * blend[0]
        flow[(i, j) if turned else (j, i)] += common * scale * blend[1]
        constant += common * (offset + scale * blend[2])
    return _Factors(flow, distance, constant, left)


def _blend(table: Ints, distance: Ints, apart: np.ndarray) -> list[int] | None:
    """The table as multiples of the distance, of its mirror and of 1, if it is that."""
    if (table == distance).all():
        return [1, 0, 0]
    basis = np.stack([distance[apart], distance.T[apart], np.ones_like(table[apart])], 1)
    factors = np.linalg.lstsq(basis, table[apart], rcond=None)[0].round().astype(np.int64)
    return factors.tolist() if (basis @ factors == table[apart]).all() else None


def _normal(table: Ints, apart: np.ndarray) -> tuple[bytes, int, bool, int]:
    """Off its diagonal, the table is a scale times the form, perhaps turned, plus an offset."""
    lo, hi = int(table[apart].min()), int(table[apart].max())
    scale = int(np.gcd.reduce((table - lo) * apart, None))
    forms = [
        (np.where(apart, (each - offset) // (factor or 1), 0).tobytes(), factor, turned, offset)
        for offset, factor in ((lo, scale), (hi, -scale))
        for turned, each in ((False, table), (True, table.T))
    ]
    return min(forms)
