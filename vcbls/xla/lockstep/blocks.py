"""Cutting a traced function at the heads of its loops, into blocks that pass on registers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax

from vcbls.xla.kernel import Signature
from vcbls.xla.settings import own_settings
from vcbls.xla.support import relying_on

with relying_on("a way to read traced programs"):
    from jax.extend import core

WRITE, PIN = "dynamic_update_slice", "vcbls_pin"
_IN_PLACE = (WRITE, PIN)  # their result can take the memory of their first input


class Operation(NamedTuple):
    """Values are known by their numbers."""

    primitive: Any
    params: dict[str, Any]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]


class Store(NamedTuple):
    register: int
    value: int
    in_place: bool  # whether the value is the register's own, after `guarded` writes


@dataclass(eq=False)
class Block:
    """Straight code that ends at the head of a loop, or with the function."""

    number: int
    operations: list[Operation] = field(default_factory=list)
    head: Loop | None = None
    test: int = -1  # whether that loop makes a turn
    carries: dict[int, int] = field(default_factory=dict)  # what it hands the loop, by their names
    loads: set[int] = field(default_factory=set)  # the values that it or a later block needs
    stores: list[Store] = field(default_factory=list)
    guarded: set[int] = field(default_factory=set)  # the results of writes that are made in place


@dataclass(eq=False)
class Loop:
    number: int
    body: list[Block | Loop] = field(default_factory=list)  # by turns; a block at either end
    first: int = -1  # the number of the block at which a turn begins
    after: int = -1  # and of that which follows the loop


class Program:
    """What varies and outlives a block lies in a register. Values share one to save a copy.

    Of the other values, some follow from the arguments alone, and some from nothing.
    """

    def __init__(self, signature: Signature) -> None:
        function = partial(signature.function, **dict(signature.static))
        with own_settings(signature.x64):
            traced, result = jax.make_jaxpr(function, return_shape=True)(*signature.shapes())
        self.types: list[Any] = []  # of each value
        self.constants: dict[int, Any] = {}
        self.recipes: dict[int, Operation] = {}  # for the values that follow from nothing
        self.prologue: list[Operation] = []  # for those that follow from the arguments
        self.blocks: list[Block] = []
        self.loops: list[Loop] = []
        self.body: list[Block | Loop] = []
        self.arguments = [self._value(var.aval) for var in traced.jaxpr.invars]
        self._fixed = set(self.arguments)
        self._begin_block(self.body)
        self.results = self._inline(traced, self.arguments, self.body)
        self.result_tree = jax.tree.structure(result)
        self._find_loads()
        self.register = self._share_registers()
        for block in self.blocks:
            self._find_stores(block)

    def _value(self, aval: Any) -> int:
        self.types.append(aval)
        return len(self.types) - 1

    def _constant(self, aval: Any, content: Any) -> int:
        self.constants[value := self._value(aval)] = content
        self._fixed.add(value)
        return value

    def _begin_block(self, body: list[Block | Loop]) -> int:
        self.blocks.append(Block(len(self.blocks)))
        body.append(self.blocks[-1])
        return self.blocks[-1].number

    def _inline(self, closed: Any, inputs: Sequence[int], body: list[Block | Loop]) -> list[int]:
        jaxpr = closed.jaxpr
        values = dict(zip(jaxpr.invars, inputs, strict=True))
        for var, content in zip(jaxpr.constvars, closed.consts, strict=True):
            values[var] = self._constant(var.aval, content)

        def read(var: Any) -> int:
            return self._constant(var.aval, var.val) if type(var) is core.Literal else values[var]

        for equation in jaxpr.eqns:
            given, name = list(map(read, equation.invars)), equation.primitive.name
            if name == "while":
                outputs = self._loop(given, body, **equation.params)
            elif name == "jit":
                outputs = self._inline(equation.params["jaxpr"], given, body)
            elif _waits(equation):
                raise NotImplementedError(f"a {name} in a kernel would wait for the host")
            else:
                outputs = [self._value(var.aval) for var in equation.outvars]
                self._add(Operation(equation.primitive, equation.params, (*given,), (*outputs,)))
            values.update(zip(equation.outvars, outputs, strict=True))
        return list(map(read, jaxpr.outvars))

    def _add(self, operation: Operation) -> None:
        if not self._fixed.issuperset(operation.inputs):
            self.blocks[-1].operations.append(operation)
            return
        self._fixed.update(operation.outputs)
        if all(value in self.constants or value in self.recipes for value in operation.inputs):
            self.recipes.update(dict.fromkeys(operation.outputs, operation))
        else:
            self.prologue.append(operation)

    def _loop(
        self,
        inputs: list[int],
        body: list[Block | Loop],
        cond_jaxpr: Any,
        cond_nconsts: int,
        body_jaxpr: Any,
        body_nconsts: int,
    ) -> list[int]:
        tested, used = inputs[:cond_nconsts], inputs[cond_nconsts : cond_nconsts + body_nconsts]
        initial = inputs[cond_nconsts + body_nconsts :]
        names = [self._value(var.aval) for var in body_jaxpr.jaxpr.outvars]
        self.loops.append(loop := Loop(len(self.loops)))

        def reach_head(carried: list[int], body: list[Block | Loop]) -> None:
            (test,) = self._inline(cond_jaxpr, [*tested, *carried], body)
            block = self.blocks[-1]
            block.head, block.test = loop, test
            block.carries = dict(zip(names, carried, strict=True))

        reach_head(initial, body)
        body.append(loop)
        loop.first = self._begin_block(loop.body)
        reach_head(self._inline(body_jaxpr, [*used, *names], loop.body), loop.body)
        loop.after = self._begin_block(body)
        return names

    def _live(self, loop: Loop) -> set[int]:
        """The values that are still needed at its head."""
        return self.blocks[loop.first].loads | self.blocks[loop.after].loads

    def _needs(self, block: Block) -> tuple[set[int], list[Operation]]:
        """The values that it must be given, and those of its operations that matter."""
        needed, kept = set(self.results), []
        if block.head:
            needed = {block.test, *(block.carries.get(x, x) for x in self._live(block.head))}
        for operation in reversed(block.operations):
            if not needed.isdisjoint(operation.outputs):
                needed.difference_update(operation.outputs)
                needed.update(operation.inputs)
                kept.append(operation)
        return needed - self._fixed, kept[::-1]

    def _find_loads(self) -> None:
        growing = True
        while growing:
            growing = False
            for block in reversed(self.blocks):
                before, block.loads = block.loads, self._needs(block)[0]
                growing |= block.loads != before
        for block in self.blocks:
            block.operations = self._needs(block)[1]

    def _chains(self, block: Block) -> Iterator[tuple[int, list[int]]]:
        """Each value that it hands on, and the values from which that comes by writes alone."""
        makers = {x.outputs[0]: x for x in block.operations if x.primitive.name in _IN_PLACE}
        for name in sorted(self._live(block.head)) if block.head else ():
            chain = [block.carries.get(name, name)]
            while chain[-1] in makers:
                chain.append(makers[chain[-1]].inputs[0])
            yield name, chain

    def _share_registers(self) -> dict[int, int]:
        """Values may share one unless they are needed at the same head. Inner loops go first."""
        heads: dict[int, set[int]] = {}
        for loop in self.loops:
            for value in self._live(loop):
                heads.setdefault(value, set()).add(loop.number)
        register = {value: value for value in heads}

        def find(value: int) -> int:
            while register[value] != value:
                value = register[value]
            return value

        for block in _inner_first(self.body):
            for name, chain in self._chains(block):
                if chain[-1] in block.loads:
                    one, other = find(name), find(chain[-1])
                    if heads[one].isdisjoint(heads[other]):
                        register[other] = one
                        heads[one] |= heads[other]
        return {value: find(value) for value in register}

    def _find_stores(self, block: Block) -> None:
        for name, chain in self._chains(block):
            own = self.register[name]
            in_place = chain[-1] in block.loads and self.register[chain[-1]] == own
            if len(chain) > 1 or not in_place:
                block.stores.append(Store(own, chain[0], in_place))
            if in_place:
                block.guarded.update(chain[:-1])


@lru_cache(maxsize=4)
def cut(signature: Signature) -> Program:
    return Program(signature)


def blocks_in(loop: Loop) -> Iterator[Block]:
    return _inner_first(loop.body)


def _inner_first(body: list[Block | Loop]) -> Iterator[Block]:
    for part in body:
        if isinstance(part, Loop):
            yield from _inner_first(part.body)
    yield from (part for part in body if isinstance(part, Block))


def _waits(equation: Any) -> bool:
    """Whether it is, or holds, a branch or a loop of unknown length."""
    inner = (each for jaxpr in core.jaxprs_in_params(equation.params) for each in jaxpr.eqns)
    return equation.primitive.name in ("while", "cond") or any(map(_waits, inner))
