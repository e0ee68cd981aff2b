"""The traced programs: one that advances all walkers, and one that counts a walker's turns."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, MutableMapping, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.xla.kernel import Signature
from vcbls.xla.lockstep.blocks import PIN, WRITE, Block, Loop, Operation, Program, blocks_in, cut

Registers: TypeAlias = dict[int, Array]
PLACE = -1
"""The register that holds the number of the walker's next block."""
_TALLY = -2
_SMALL = 1 << 11  # entries: to pass over such an array is quicker than to scatter into it


def registers_of(program: Program, walkers: int) -> Registers:
    """Those of walkers that are about to begin."""
    kinds = {own: program.types[own] for own in program.register.values()}
    zeros: Any = {own: np.zeros((walkers, *x.shape), x.dtype) for own, x in kinds.items()}
    return {PLACE: np.zeros(walkers, np.int32), **zeros}  # type: ignore[dict-item]


def advance(
    registers: Registers,
    *arguments: Any,
    signature: Signature,
    own: tuple[bool, ...],
    turns: tuple[int, ...],
) -> tuple[Registers, Array, Any]:
    """Gives each loop its `turns`. The arguments that are each walker's `own` have a first axis.

    It gives the new registers, whether all walkers have finished, and their results if so.
    """

    def repeat(loop: Loop, turn: Callable[[Registers], Registers], start: Registers) -> Registers:
        return lax.scan(lambda now, _: (turn(now), None), start, length=turns[loop.number])[0]

    def walker(registers: Registers, *arguments: Any) -> tuple[Registers, Any]:
        return _Run(cut(signature), arguments, repeat).whole(registers)

    registers, results = jax.vmap(walker, [0, *(0 if x else None for x in own)])(
        registers, *arguments
    )
    return registers, (registers[PLACE] == cut(signature).blocks[-1].number).all(), results


def tally(*arguments: Any, signature: Signature) -> tuple[Array, Any]:
    """[blocks, 2] how often the loop at each block's end stopped and went on; and the result."""

    def repeat(loop: Loop, turn: Callable[[Registers], Registers], start: Registers) -> Registers:
        return lax.while_loop(lambda now: now[PLACE] == loop.first, turn, start)

    program = cut(signature)
    registers = {own: x[0] for own, x in registers_of(program, 1).items()}
    registers[_TALLY] = jnp.zeros((len(program.blocks), 2), np.int32)
    registers, result = _Run(program, arguments, repeat).whole(registers)
    return registers[_TALLY], result


class _Run:
    """One walker's pass through the blocks. It computes each, and keeps only that which is due."""

    def __init__(self, program: Program, arguments: Sequence[Any], repeat: Any) -> None:
        self.program, self.repeat = program, repeat
        self.fixed = dict(zip(program.arguments, jax.tree.leaves(arguments), strict=True))
        self.fixed.update(program.constants)
        values = ChainMap({}, self.fixed)
        for operation in program.prologue:
            self._apply(operation, values)
            self.fixed.update((output, values[output]) for output in operation.outputs)

    def whole(self, registers: Registers) -> tuple[Registers, Any]:
        program = self.program
        registers = self._parts(program.body[:-1], registers)
        values = self._compute(program.blocks[-1], registers, None)
        results = [self._array(value, values) for value in program.results]
        return registers, jax.tree.unflatten(program.result_tree, results)

    def _parts(self, parts: Sequence[Block | Loop], registers: Registers) -> Registers:
        for part in parts:
            if isinstance(part, Loop):
                registers = registers | self._loop(part, registers)
            else:
                registers = registers | self._block(part, registers)
        return registers

    def _loop(self, loop: Loop, registers: Registers) -> Registers:
        stored = {store.register for block in blocks_in(loop) for store in block.stores}
        carried = sorted(stored | {PLACE, _TALLY} & registers.keys())

        def turn(now: Registers) -> Registers:
            after = self._parts(loop.body, registers | now)
            return {own: after[own] for own in carried}

        return self.repeat(loop, turn, {own: registers[own] for own in carried})  # type: ignore[no-any-return]

    def _block(self, block: Block, registers: Registers) -> Registers:
        assert block.head is not None
        due = None if _TALLY in registers else registers[PLACE] == block.number
        values = self._compute(block, registers, due)
        test = self._array(block.test, values)
        following = jnp.where(test, np.int32(block.head.first), np.int32(block.head.after))
        changed = {PLACE: following if due is None else jnp.where(due, following, registers[PLACE])}
        for own, value, in_place in block.stores:
            new = self._array(value, values)
            changed[own] = new if in_place or due is None else jnp.where(due, new, registers[own])
        if due is None:
            here = np.arange(len(self.program.blocks))[:, None] == block.number
            changed[_TALLY] = registers[_TALLY] + (here & (np.array([False, True]) == test))
        return changed

    def _compute(self, block: Block, registers: Registers, due: Array | None) -> Any:
        loaded = {value: registers[self.program.register[value]] for value in block.loads}
        values = ChainMap(loaded, self.fixed)
        for operation in block.operations:
            if operation.primitive.name == WRITE and due is not None:
                guard = due if operation.outputs[0] in block.guarded else jnp.asarray(True)
                inputs = (self._array(value, values) for value in operation.inputs)
                values[operation.outputs[0]] = _write(guard, *inputs)
            else:
                self._apply(operation, values)
        return values

    def _apply(self, operation: Operation, values: MutableMapping[int, Any]) -> None:
        primitive, params, inputs, outputs = operation
        given = [self._read(value, values) for value in inputs]
        results = primitive.bind(*given, **primitive.get_bind_params(params))
        if primitive.name == PIN:  # what holds on a GPU. Without it, each turn copies the arena
            results = lax.optimization_barrier(results)
        values.update(
            zip(outputs, results if primitive.multiple_results else [results], strict=True)
        )

    def _read(self, value: int, values: MutableMapping[int, Any]) -> Any:
        """What follows from nothing is made anew in each block, where XLA can fuse it."""
        if value not in values:
            self._apply(self.program.recipes[value], values)
        return values[value]

    def _array(self, value: int, values: MutableMapping[int, Any]) -> Array:
        return lax.convert_element_type(self._read(value, values), self.program.types[value].dtype)


def _write(wanted: Array, array: Array, update: Array, *starts: Array) -> Array:
    """`lax.dynamic_update_slice` if it is `wanted`. To choose afterwards would copy an arena."""
    room = np.subtract(array.shape, update.shape).tolist()
    corner = [jnp.clip(x, 0, most).astype(np.int32) for x, most in zip(starts, room, strict=True)]
    if array.size <= _SMALL and update.size == 1:
        for axis, start in enumerate(corner):
            wanted &= lax.broadcasted_iota(np.int32, array.shape, axis) == start
        return jnp.where(wanted, update.reshape(()), array)
    if array.shape == update.shape:
        return jnp.where(wanted, update, array)
    axes, outside = tuple(range(array.ndim)), np.array(array.shape, np.int32)
    index = jnp.where(wanted, jnp.stack(corner), outside)
    numbers = lax.ScatterDimensionNumbers(axes, (), axes)
    return lax.scatter(array, index, update, numbers, unique_indices=True, mode="drop")
