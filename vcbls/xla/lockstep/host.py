"""Compiling a kernel for many walkers, and calling it until all have finished."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from jax import Array

from vcbls.xla.kernel import Kernel, Signature, put
from vcbls.xla.lockstep import rounds
from vcbls.xla.lockstep.blocks import cut
from vcbls.xla.lockstep.budget import turns_for
from vcbls.xla.settings import own_settings


class Lockstep:
    """It runs on JAX's default device."""

    def __init__(self, signature: Signature) -> None:
        self.signature, self._program = signature, cut(signature)
        self._tally: Any = None
        self._on_cpu = jax.default_backend() == "cpu"
        self._calls: dict[tuple[Any, ...], Callable[..., Any]] = {}
        self._placed: dict[int, tuple[Any, Any]] = {}  # by an argument's number: it, and its copy

    @property
    def needs_rehearsal(self) -> bool:
        return len(self._program.loops) > 1

    def rehearse(self, *arguments: Any) -> Any:
        """Calls the function for one walker on the CPU, to learn how long its loops are."""
        tally, result = self._rehearsal(*arguments)
        self._tally = np.asarray(tally, np.int64) + (0 if self._tally is None else self._tally)
        return result

    def traceable(
        self, own: tuple[bool, ...], walkers: int
    ) -> tuple[dict[str, Any], tuple[Any, ...]]:
        """The static arguments of `rounds.advance`, and the shapes of the others."""

        def stacked(leaf: Any) -> Any:
            return jax.ShapeDtypeStruct((walkers, *leaf.shape), leaf.dtype)

        pairs = zip(self.signature.shapes(), own, strict=True)
        shapes = [jax.tree.map(stacked, tree) if each else tree for tree, each in pairs]
        registers = jax.tree.map(lambda x: stacked(x[0]), rounds.registers_of(self._program, 1))
        turns = turns_for(self._program, self._tally)
        return {"signature": self.signature, "own": own, "turns": turns}, (registers, *shapes)

    def prepare(self, own: tuple[bool, ...], walkers: int) -> Callable[..., Any]:
        """The call for so many walkers. The arguments that are their `own` get a first axis."""
        if (own, walkers) not in self._calls:
            (static, shapes), x64 = self.traceable(own, walkers), self.signature.x64
            call: Callable[..., Any]
            if self._on_cpu:
                call = Kernel(rounds.advance, *shapes, static=static, x64=x64, donate=(0,)).load()
            else:
                with own_settings(x64):
                    jitted = jax.jit(partial(rounds.advance, **static), donate_argnums=0)
                    call = jitted.lower(*shapes).compile()
            first = rounds.registers_of(self._program, walkers)
            self._calls[own, walkers] = partial(self._finish, call, shapes, first)
        return self._calls[own, walkers]

    @cached_property
    def _rehearsal(self) -> Kernel:
        static, x64 = {"signature": self.signature}, self.signature.x64
        return Kernel(rounds.tally, *self.signature.shapes(), static=static, x64=x64)

    def _finish(self, call: Callable[..., Any], shapes: Any, first: Any, *arguments: Any) -> Any:
        """Between two calls only one flag comes to the host."""
        with own_settings(self.signature.x64):
            registers, finished = self._send(first, shapes[0]), False
            placed = [self._place(k, tree, shapes[k]) for k, tree in enumerate(arguments, 1)]
            while not np.asarray(finished):
                registers, finished, results = call(registers, *placed)
        return results

    def _place(self, number: int, tree: Any, like: Any) -> Any:
        """A search's constant tables, which it keeps as arrays of JAX, are sent once."""
        if not all(isinstance(leaf, Array) for leaf in jax.tree.leaves(tree)):
            return self._send(tree, like)
        if number not in self._placed or self._placed[number][0] is not tree:
            self._placed[number] = tree, tree if self._on_cpu else self._send(tree, like)
        return self._placed[number][1]

    def _send(self, tree: Any, like: Any) -> Any:
        typed = jax.tree.map(lambda x, y: np.asarray(x, y.dtype), tree, like)
        return put(typed) if self._on_cpu else jax.device_put(typed, may_alias=False)
