"""An *order* is what relocations, reversals and exchanges rearrange. The plainest is an array."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from vcbls.api.scoring.views import View
from vcbls.engine.wide.evaluator import Evaluator, Point
from vcbls.graph.graph import Ints
from vcbls.kernels.arrays import Data, count, take
from vcbls.kernels.wide import levels
from vcbls.kernels.wide.levels import Levels

Pairs = list[tuple[Data, Data, Data]]
"""Two items, and whether the pair counts."""


class Judge(NamedTuple):
    totals: Callable[[Array], tuple[Array, Array]]  # [inputs, lanes] -> [lanes] each
    cells: int  # that a lane takes


def in_full(laid: Levels) -> Judge:
    return Judge(
        lambda inputs: levels.totals(laid, levels.evaluate(laid, inputs)), len(laid.initial)
    )


class Deriver(Protocol):
    def derive(self, laid: Levels, inputs: Array) -> Array:
        """[inputs, lanes] with what follows from their orders."""


class Order:
    """A move is named by its kind and two items i and j, which are arrays that broadcast."""

    size: int
    items: Ints  # [entries] the item that each entry of the name stands for, or -1
    titles: dict[str, tuple[str, str]]  # for each kind that it has, words around i and j
    labels: dict[int, str]  # of the items, once they have a name

    def describe(self, kind: str, i: int, j: int) -> str:
        parts = zip(self.titles[kind], (i, j), strict=True)
        return " ".join(title.format(self.labels[item]) for title, item in parts)

    def read(self, laid: Levels, inputs: Array) -> Any:
        """What the other methods need to know of a state [inputs]."""
        raise NotImplementedError

    def sensible(self, now: Any, kind: str, i: Data, j: Data) -> Array:
        """Whether the moves are worth making. They may still prove not to be valid."""
        raise NotImplementedError

    def moved(
        self, laid: Levels, inputs: Array, now: Any, kind: str, i: Array, j: Array
    ) -> tuple[Array, Array]:
        """[inputs, lanes] after sensible moves [lanes], and whether each keeps to the domains."""
        raise NotImplementedError

    def shortcut(
        self,
        evaluator: Evaluator,
        point: Point,
        now: Any,
        kind: str,
        i: Data,
        j: Data,
        wanted: Array,
    ) -> tuple[Array, Array] | None:
        """The totals after the `wanted` moves, if those are all valid and need not be made."""
        return None

    def judge(self, laid: Levels) -> Judge:
        """The cheapest for the states that `moved` gives."""
        return in_full(laid)

    def marks(self, now: Any, kind: str, i: Data, j: Data) -> tuple[Pairs, Pairs]:
        """For tabu search: the pairs that a ban on would bar a move, and those that it bans."""
        pairs: Pairs = [(i, j, True), (i, i, True)]
        return pairs, pairs


class Positions(Order):
    """The entries of an array, whose values move."""

    def __init__(self, view: View, deriver: Deriver | None) -> None:
        self.view, self.deriver, self.size = view, deriver, len(view)
        self.items = np.arange(self.size)
        self.titles = {
            "relocations": ("move the value of {}", "to {}"),
            "reversals": ("reverse from {}", "to {}"),
            "exchanges": ("swap {}", "with {}"),
        }

    def read(self, laid: Levels, inputs: Array) -> Array:
        return self.view.read(laid, inputs[:, None])[:, 0]

    def sensible(self, now: Array, kind: str, i: Data, j: Data) -> Array:
        return jnp.asarray(i != j)

    def moved(
        self, laid: Levels, inputs: Array, now: Array, kind: str, i: Array, j: Array
    ) -> tuple[Array, Array]:
        k = count(self.size)[:, None]
        between = (k >= jnp.minimum(i, j)) & (k <= jnp.maximum(i, j))
        source = {
            "relocations": jnp.where(k == j, i, k + jnp.sign(j - i)),
            "reversals": i + j - k,
            "exchanges": jnp.where((k == i) | (k == j), i + j - k, k),
        }[kind]
        values = take(now, jnp.where(between, source, k))
        inputs, fits = self.view.write(laid, copies(inputs, len(i)), values)
        fits &= (values != now[:, None]).any(0)
        return self.deriver.derive(laid, inputs) if self.deriver else inputs, fits


def copies(inputs: Array, lanes: int) -> Array:
    """[inputs] -> [inputs, lanes]"""
    return jnp.broadcast_to(inputs[:, None], (len(inputs), lanes))
