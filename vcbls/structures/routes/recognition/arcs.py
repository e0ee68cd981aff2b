"""The normal form of constraints along a tour: inequalities that hold if an arc is taken.

Whether a model looks up `load[next[i]]`, or `load[previous[j]]`, or says that `next[i] = j`
implies something, supposing each value of one successor or predecessor gives the same *facts*.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.model import Var
from vcbls.structures.reading.forms import Claim, Form, Opaque
from vcbls.structures.reading.lanes import Lanes, Reader
from vcbls.structures.reading.roots import Root
from vcbls.structures.routes.problem import Bools
from vcbls.structures.routes.recognition.tours import Anchor, Tour


@dataclass
class Facts:
    """If the arc is taken, `a * x + b * y + const <= 0`. All arrays are [facts].

    `x` and `y` are indices of variables. With one variable `b` is 0, and with none `a` too.
    """

    root: Ints
    tail: Ints
    head: Ints
    x: Ints
    a: Ints
    y: Ints
    b: Ints
    const: Ints
    either: Ints  # -1, or a number shared by facts of which only one need hold

    def __len__(self) -> int:
        return len(self.root)

    def __getitem__(self, which: Bools | Ints) -> Facts:
        places = np.flatnonzero(which) if which.dtype == bool else which
        return Facts(*(getattr(self, column.name)[places] for column in fields(self)))


class ArcReader:
    """Reads the roots that depend on one arc. Nodes are numbered as in the model, from 0."""

    def __init__(self, reader: Reader, tour: Tour) -> None:
        self.reader, self.size = reader, tour.size
        self.anchors = tour.anchors()
        self.allowed = tour.allowed()  # [size, size]
        self.roots: list[Root] = []  # those that it has read
        self._murky: list[
            tuple[int, Ints, Ints]
        ] = []  # a root, and arcs that it has more to say on
        self._rows: list[Ints] = []  # each [columns of Facts, facts]
        self._either = 0

    def suppose(self, var: Var) -> Lanes:
        """Lanes for each node that a successor or a predecessor may name."""
        return self.reader.suppose({var: self.anchors[var].first + np.arange(self.size)})

    def ends(self, anchor: Anchor) -> tuple[Ints, Ints]:
        """[size] the tail and the head of the arc in each lane."""
        own, other = np.full(self.size, anchor.node), np.arange(self.size)
        return (own, other) if anchor.forward else (other, own)

    def read(self, roots: Iterable[tuple[Root, frozenset[Var]]]) -> None:
        """Takes roots with their supports."""
        by_anchor: dict[Var, list[Root]] = defaultdict(list)
        for root, support in roots:
            anchors = [var for var in support if var in self.anchors]
            if len(anchors) == 1:
                by_anchor[anchors[0]].append(root)
        for var, own in by_anchor.items():
            lanes, (tails, heads) = self.suppose(var), self.ends(self.anchors[var])
            for root in own:
                self._read(root, lanes, tails, heads)

    def read_on(self, root: Root, tail: int, head: int) -> None:
        """Takes a root that simplification has freed of its arc, which is certain."""
        self._read(root, self.reader.suppose(), np.array([tail]), np.array([head]))

    def facts(self) -> Facts:
        rows = np.concatenate(self._rows, 1) if self._rows else np.zeros((9, 0), np.int64)
        self._rows = [rows]
        return Facts(*rows)

    def unclear(self) -> set[int]:
        """The roots that say more about some allowed arc than their facts do."""
        return {root for root, tails, heads in self._murky if self.allowed[tails, heads].any()}

    def _read(self, root: Root, lanes: Lanes, tails: Ints, heads: Ints) -> None:
        try:
            claim: Claim = lanes.holds(root)
        except Opaque:
            return
        number = len(self.roots)
        self.roots.append(root)
        never = np.broadcast_to(claim.never, tails.shape)
        murky = np.broadcast_to(claim.murky, tails.shape)
        for need in claim.needs:
            at = np.flatnonzero(np.broadcast_to(need.lanes, tails.shape))
            parts = [_two_terms(form, at, len(tails)) for form in need.forms]
            simple = np.logical_and.reduce([part[1] for part in parts])
            if not simple.all():
                murky = murky.copy()
                murky[at[~simple]] = True
            either = np.full(len(at), -1)
            if len(parts) > 1:
                either = self._either + np.arange(len(at))
                self._either += len(at)
            elif (false := simple & (parts[0][0][1] == 0) & (parts[0][0][4] > 0)).any():
                self.allowed[tails[at[false]], heads[at[false]]] = False
            for columns, _ in parts:
                rows = np.vstack([np.full(len(at), number), tails[at], heads[at], columns, either])
                self._rows.append(rows if simple.all() else rows[:, simple])
        if never.any():
            self.allowed[tails[never], heads[never]] = False
        if murky.any():
            self._murky.append((number, tails[murky], heads[murky]))


def _two_terms(form: Form, at: Ints, width: int) -> tuple[Ints, Bools]:
    """[5, lanes] x, a, y, b and the constant in some lanes; [lanes] whether that is all of it."""
    table = np.zeros((2, max(len(form.terms), 2) + 1, width), np.int64)
    for k, (x, coef) in enumerate(form.terms):
        table[0, k], table[1, k] = x, coef
    table[1, -1] = form.const
    (xs, coefs), const = table[:, :-1, at], table[1, -1, at]
    for k in range(1, len(form.terms)):
        for earlier in range(k):
            same = (xs[k] == xs[earlier]) & (coefs[earlier] != 0)
            coefs[earlier] += same * coefs[k]
            coefs[k] *= ~same
    if not coefs[0].all() or len(coefs) > 2:
        order = np.argsort(coefs == 0, axis=0, kind="stable")
        xs, coefs = np.take_along_axis(xs, order, 0), np.take_along_axis(coefs, order, 0)
    return np.stack([xs[0], coefs[0], xs[1], coefs[1], const]), ~coefs[2:].any(0)
