"""What an engine does on the host, even inside a caller's `jit`."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from vcbls.errors import VcblsError
from vcbls.graph.graph import Graph, Ints


def call_back(function: Callable[..., Ints], shape: tuple[int, ...], *arguments: Any) -> Array:
    """From arrays of 64-bit integers to one. They travel in halves, whatever JAX's setting."""

    def in_halves(*halves: Any) -> Any:
        whole = (np.ascontiguousarray(each).view(np.int64)[..., 0] for each in halves)
        return np.ascontiguousarray(function(*whole), np.int64)[..., None].view(np.int32)

    halves = (lax.bitcast_convert_type(each.astype(np.int64), np.int32) for each in arguments)
    result = jax.ShapeDtypeStruct((*shape, 2), np.int32)
    found = jax.pure_callback(in_halves, result, *halves, vmap_method="sequential")
    return lax.bitcast_convert_type(found, np.int64)


class Follower:
    """The scalar incremental evaluator, which moves to whichever state it is asked about."""

    def __init__(self, graph: Graph) -> None:
        try:
            from vcbls.compare.incremental import Incremental
        except ImportError:
            raise VcblsError(
                "the incremental evaluator needs Numba: install it, or the extra vcbls[compare]"
            ) from None
        self._inputs = graph.floor[: graph.inputs].copy()
        self._evaluator, self._lock = Incremental(graph, self._inputs), threading.Lock()

    def changes(self, inputs: Ints, var: Ints, value: Ints) -> Ints:
        """[2, moves] those of the violation and of the cost, by moves [moves, writes]."""
        with self._lock:
            if len(moved := np.flatnonzero(inputs != self._inputs)):
                self._evaluator.score(moved[None], inputs[None, moved], commit=True)
                self._inputs = inputs.copy()
            return np.stack(self._evaluator.score(var, value))
