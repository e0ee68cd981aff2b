"""Tracing array programs that update one flat array, the *arena*, in place.

XLA compiles a nest of loops into a single native kernel, which is what makes a step that touches
a few dozen nodes cost microseconds. Two things would undo that. Every array that a loop uses
costs a store on each turn, so all tables and state share one array. And XLA copies an array
unless it can prove that every read comes before the next write, so each read is `pin`ned and each
write depends on the reads before it. `Machine` hides both, and threads the arena through the loops.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.xla.pin import pin

LANES = 32
"""Moves scored at once. Two AVX-512 registers of int32 cost hardly more than one."""

_FENCE = 2 * LANES
"""A word that nothing reads: a vector load stalls behind a store to one of its words."""
RESULTS = 3 * LANES
"""Address of [5, lanes], where a branch leaves its results. The words before it stay zero."""

Word: TypeAlias = Array | int
Carry = TypeVar("Carry")


class RealRegister(IntEnum):
    """Addresses that hold the bits of a float32. `machine[register]` converts."""


class Machine:
    """The arena while a program is traced. Addresses outside it are clamped, never wrapped."""

    def __init__(self, arena: Array) -> None:
        self.arena = arena  # [words] int32 or int64
        self._reads: list[Array] = []  # since the last write
        self.dtype = arena.dtype
        self.largest = int(np.iinfo(self.dtype).max)
        self._unsigned = np.dtype(f"u{self.dtype.itemsize}")

    def word(self, value: Any) -> Array:
        return lax.convert_element_type(value, self.dtype)

    def lanes(self, width: int = LANES) -> Array:
        return lax.iota(self.dtype, width)

    def load(self, address: Word, size: int = LANES) -> Array:
        return self._read(lax.dynamic_slice(self.arena, [self._index(address)], [size]))

    def record(self, address: Word, size: int) -> list[Array]:
        """Consecutive words as scalars.

        Two share a bounds check. More would be copied as a vector, which stalls on recent stores.
        """
        parts = [self.load(address + k, min(2, size - k)) for k in range(0, size, 2)]
        return [lax.index_in_dim(parts[k // 2], k % 2, keepdims=False) for k in range(size)]

    def gather(self, addresses: Array) -> Array:
        numbers = lax.GatherDimensionNumbers((), (0,), (0,))
        indices = lax.expand_dims(self._index(addresses), [1])
        return self._read(lax.gather(self.arena, indices, numbers, (1,), mode="promise_in_bounds"))

    def __getitem__(self, address: Word) -> Array:
        """The word at an address, or [lanes] words at [lanes] addresses."""
        if jnp.ndim(address):
            return self.gather(jnp.asarray(address))
        word = lax.reshape(self.load(address, 1), ())
        return as_real(word) if isinstance(address, RealRegister) else word

    def __setitem__(self, address: Word, value: Any) -> None:
        """Writes a scalar, or a vector from that address on. Floats are written as bits."""
        value = jnp.asarray(value)
        if isinstance(address, RealRegister) or jnp.issubdtype(value.dtype, jnp.floating):
            value = lax.bitcast_convert_type(real(value), np.int32)
        words = lax.reshape(self.word(value), (value.size,))
        self._write(words, address)

    def loop(
        self, going: Callable[[Carry], Array], body: Callable[[Carry], Carry], carry: Carry
    ) -> Carry:
        """`lax.while_loop`, whose body may write."""

        def test(state: tuple[Array, Carry]) -> Array:
            self.arena, self._reads = state[0], []
            return going(state[1])

        def turn(state: tuple[Array, Carry]) -> tuple[Array, Carry]:
            self.arena, self._reads = state[0], []
            result = body(state[1])
            # A loop that only reads must hand the arena on too, to keep its place in the order.
            return (pin(self.arena) if self.arena is state[0] else self.arena), result

        self._fence()
        self.arena, carry = lax.while_loop(test, turn, (self.arena, carry))
        self._reads = []
        return carry

    def each(self, begin: Word, end: Word, body: Callable[[Array], None], step: int = 1) -> None:
        """Calls `body` for each of `range(begin, end, step)`."""

        def turn(at: Array) -> Array:
            body(at)
            return at + step

        self.loop(lambda at: at < end if step > 0 else at > end, turn, self.word(begin))

    def when(self, test: Array, then: Callable[[], None]) -> None:
        """A loop of no turn or one: XLA copies the arena in the branches of `lax.cond`."""

        def once(_: Array) -> Array:
            then()
            return jnp.asarray(False)

        self.loop(lambda pending: pending, once, test)

    def switch(self, index: Array, branches: Sequence[Callable[[], Carry] | None]) -> Carry:
        """`lax.switch`, for branches that may write. None stands for one that is never chosen."""
        possible = {k: branch for k, branch in enumerate(branches) if branch is not None}
        if len(possible) == 1:
            return possible.popitem()[1]()
        index = pin(self.word(index))
        shapes: list[Any] = []

        def run(branch: Callable[[], Carry]) -> None:
            result = branch()
            shapes.append(jax.tree.map(jax.typeof, result))
            for k, leaf in enumerate(jax.tree.leaves(result)):
                self[RESULTS + LANES * k] = leaf

        def fetch(k: int, like: Any) -> Array:
            words = lax.reshape(self.load(RESULTS + LANES * k, like.size), like.shape)
            return as_real(words) if like.dtype == np.float32 else words.astype(like.dtype)

        for k, branch in possible.items():
            self.when(index == k, functools.partial(run, branch))
        leaves, structure = jax.tree.flatten(shapes[0])
        return jax.tree.unflatten(structure, [fetch(k, like) for k, like in enumerate(leaves)])

    def either(self, test: Array, then: Callable[[], Carry], other: Callable[[], Carry]) -> Carry:
        return self.switch(test, [other, then])

    def each_distinct(self, keys: Array, mask: Array, body: Callable[[Array], None]) -> None:
        """Calls `body` once for each distinct key of the masked lanes, in rising order."""
        keys = pin(jnp.where(mask, keys, self.largest))

        def turn(key: Array) -> Array:
            body(key)
            return jnp.where(keys > key, keys, self.largest).min()

        self.loop(lambda key: key < self.largest, turn, keys.min())

    def _read(self, words: Array) -> Array:
        self._reads.append(pin(words))
        return self._reads[-1]

    def _write(self, words: Array, address: Word) -> None:
        # The address is made to depend on the earlier reads, through a zero that XLA cannot see
        # but LLVM can. So XLA knows their order, and it costs nothing when the kernel runs.
        if self._reads:
            firsts = [lax.slice(read, (0,), (1,)) for read in self._reads]
            hidden = lax.bitwise_and(
                functools.reduce(lax.bitwise_or, firsts), pin(np.zeros(1, self.dtype))
            )
            address = lax.bitwise_or(self.word(address), lax.reshape(hidden, ()))
        self.arena = pin(lax.dynamic_update_slice(self.arena, words, [self._index(address)]))
        self._reads = []

    def _fence(self) -> None:
        """Orders the earlier reads before a loop or a branch, by a write."""
        if self._reads:
            self._write(jnp.zeros(1, self.dtype), _FENCE)

    def _index(self, address: Word) -> Array:
        # Unsigned, so that the bounds check is a single comparison.
        if isinstance(address, int):
            return jnp.asarray(int(address), self._unsigned)
        return lax.convert_element_type(address, self._unsigned)


Program: TypeAlias = Callable[..., None]
"""A module-level function that traces its work on a `Machine`, given static arguments."""


def run_program(arena: Array, program: Program, static: tuple[Any, ...]) -> Array:
    """A program as a pure function of the arena."""
    machine = Machine(arena)
    program(machine, *static)
    return machine.arena


def real(value: Any) -> Array:
    return lax.convert_element_type(value, np.float32)


def as_real(word: Array) -> Array:
    return lax.bitcast_convert_type(lax.convert_element_type(word, np.int32), np.float32)


def clamp(value: Word, low: Word, high: Word) -> Array:
    return jnp.minimum(jnp.maximum(value, low), high)


def least_lane(score: Array, turn: Word) -> Array:
    """The lane of least float score; ties go to the first from lane `turn` on, cyclically.

    XLA vectorises the minimum of integers but not `argmin`, so the lane rides in the low bits.
    """
    last = score.shape[0] - 1
    turn = lax.convert_element_type(turn, np.int32)
    bits = lax.bitcast_convert_type(score, np.int32)
    ordered = bits ^ ((bits >> 31) & 0x7FFFFFFF)
    keyed = (ordered & ~last) | ((lax.iota(np.int32, last + 1) - turn) & last)
    return pin((keyed.min() + turn) & last)


def at_lane(vector: Array, lane: Array) -> Array:
    return lax.dynamic_index_in_dim(vector, lane.astype(np.uint32), keepdims=False)
