"""A kernel's function for many walkers at once, under `vmap`, on JAX's default device."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.xla.kernel import Kernel
from vcbls.xla.settings import own_settings
from vcbls.xla.support import relying_on

with relying_on("a way to read traced programs"):
    from jax.extend import core

_WALKERS = "walkers"
_STRETCH = 64  # steps
_LARGE = 1 << 11  # entries: a larger array is not copied to keep it from a walker that is idle
# A GPU asks the host whether a loop goes on, unless the loop is part of a CUDA graph.
_GPU_OPTIONS: dict[str, str | bool] = {
    "xla_gpu_enable_command_buffer": "FUSION,CUSTOM_CALL,CONDITIONAL,WHILE"
}


class Lockstep:
    def __init__(self, kernel: Kernel) -> None:
        self.function, self.static, self.x64 = kernel._function, kernel._static, kernel._x64
        shapes = [jax.ShapeDtypeStruct(*kind) for kind in kernel._types]
        self._shapes = jax.tree.unflatten(kernel._arguments, shapes)
        last = self._shapes[-1]
        counted = isinstance(last, jax.ShapeDtypeStruct) and (last.shape, last.dtype) == ((), "i4")
        with own_settings(self.x64):
            traced = jax.make_jaxpr(partial(self.function, **self.static))(*self._shapes)
        self.regular = counted and sum(1 for _ in _loops(traced.jaxpr)) == 1
        """Whether its last argument counts its steps, and no other loop's length is unknown."""
        self._programs: dict[tuple[Any, ...], Callable[..., Any]] = {}
        self._placed: dict[int, tuple[Any, Any]] = {}  # by id: an argument, and its copy

    def static_arguments(self, own: tuple[bool, ...], state: int) -> dict[str, Any]:
        """Those of `side_by_side`."""
        static, state = tuple(sorted(self.static.items())), state if self.regular else -1
        return {"function": self.function, "static": static, "own": own, "state": state}

    def shapes(self, own: tuple[bool, ...], walkers: int) -> list[Any]:
        def stacked(leaf: Any) -> Any:
            return jax.ShapeDtypeStruct((walkers, *leaf.shape), leaf.dtype)

        pairs = zip(self._shapes, own, strict=True)
        return [jax.tree.map(stacked, tree) if each else tree for tree, each in pairs]

    def prepare(self, own: tuple[bool, ...], state: int, walkers: int) -> Callable[..., Any]:
        """Compiles it, once. The arguments that are each walker's `own` have a first axis.

        The result replaces the argument with the number `state`.
        """
        if (key := (own, state, walkers)) not in self._programs:
            static, shapes = self.static_arguments(own, state), self.shapes(own, walkers)
            program: Callable[..., Any]
            if jax.default_backend() == "cpu":
                program = Kernel(side_by_side, *shapes, static=static, x64=self.x64).load()
            else:
                program = self._for_device(partial(side_by_side, **static), shapes)
            self._programs[key] = (
                partial(_in_stretches, program, state) if self.regular else program
            )
        return self._programs[key]

    def _for_device(self, function: Callable[..., Any], shapes: list[Any]) -> Callable[..., Any]:
        with own_settings(self.x64):
            lowered, compiled = jax.jit(function).lower(*shapes), None
        with suppress(jax.errors.JaxRuntimeError):
            compiled = lowered.compile(_GPU_OPTIONS)
        program, device = compiled or lowered.compile(), jax.devices()[0]

        def place(tree: Any, like: Any) -> Any:
            """A search's constant tables, which it keeps on the CPU, are sent once."""
            leaves = jax.tree.leaves(tree)
            arrays = all(isinstance(leaf, Array) for leaf in leaves)
            if arrays and all(device in leaf.devices() for leaf in leaves):
                return tree
            if id(tree) in self._placed:
                return self._placed[id(tree)][1]
            copy = jax.device_put(jax.tree.map(lambda x, y: np.asarray(x, y.dtype), tree, like))
            if arrays and len(self._placed) < len(shapes):
                self._placed[id(tree)] = tree, copy
            return copy

        def call(*arguments: Any) -> Any:
            with own_settings(self.x64):
                return program(*map(place, arguments, shapes))

        return call


def _in_stretches(program: Callable[..., Any], state: int, *arguments: Any) -> Any:
    *tables, steps = arguments
    for made in range(0, max(int(np.max(steps)), 1), _STRETCH):
        tables[state] = program(*tables, np.int32(steps - made))
    return tables[state]


def side_by_side(
    *arguments: Any,
    function: Callable[..., Any],
    static: tuple[tuple[str, Any], ...],
    own: tuple[bool, ...],
    state: int,
) -> Any:
    """With the number of the `state` among the arguments, the last must be the number of steps.

    It then makes a stretch of steps, whose length is known, and discards those that are too many.
    """
    called = partial(function, **dict(static))

    def stretch(*arguments: Any) -> Any:
        def step(old: Any, number: Array) -> tuple[Any, None]:
            new = called(*arguments[:state], old, *arguments[state + 1 : -1], np.int32(1))
            return jax.tree.map(partial(jnp.where, number < arguments[-1]), new, old), None

        return lax.scan(step, arguments[state], jnp.arange(_STRETCH, dtype=np.int32))[0]

    def walker(*arguments: Any) -> Any:
        traced, result = jax.make_jaxpr(called, return_shape=True)(*arguments)
        leaves = _run(traced.jaxpr, traced.consts, jax.tree.leaves(arguments), None)
        return jax.tree.unflatten(jax.tree.structure(result), leaves)

    axes = [0 if each else None for each in own]
    return jax.vmap(walker if state < 0 else stretch, axes, axis_name=_WALKERS)(*arguments)


def _loops(jaxpr: Any) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        if equation.primitive.name == "while":
            yield equation
        for inner in core.jaxprs_in_params(equation.params):
            yield from _loops(inner)


def _run(jaxpr: Any, consts: Sequence[Any], arguments: Sequence[Any], active: Any) -> list[Any]:
    """Evaluates one walker's program. Unless it is `active`, it writes to no large array.

    At each turn of a loop, `vmap` would copy all that the loop carries, to keep it from the walkers
    that have finished. For an arena that is thousands of times the work of the turn.
    """
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*consts, *arguments], strict=True))

    def read(var: Any) -> Any:
        return var.val if isinstance(var, core.Literal) else values[var]

    for equation in jaxpr.eqns:
        inputs, name = list(map(read, equation.invars)), equation.primitive.name
        if name == "while":
            results = _loop(inputs, active, **equation.params)
        elif name == "dynamic_update_slice":
            results = [_write(*inputs, active=active)]
        else:
            results = equation.primitive.bind(
                *inputs, **equation.primitive.get_bind_params(equation.params)
            )
            results = results if equation.primitive.multiple_results else [results]
        values.update(zip(equation.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))


def _write(array: Array, update: Array, *starts: Array, active: Any) -> Array:
    """Under `vmap` this is a scatter. A small array is passed over whole instead."""
    if array.size <= _LARGE and update.size == 1:
        here = jnp.asarray(True)
        for axis, start in enumerate(starts):
            places = lax.broadcasted_iota(start.dtype, array.shape, axis)
            here &= places == jnp.clip(start, 0, array.shape[axis] - 1)
        return jnp.where(here, update.reshape(()), array)
    if array.size > _LARGE and active is not None:
        old = lax.dynamic_slice(array, starts, update.shape, allow_negative_indices=False)
        update = jnp.where(active, update, old)
    return lax.dynamic_update_slice(array, update, starts, allow_negative_indices=False)


def _loop(
    inputs: list[Any],
    active: Any,
    cond_jaxpr: Any,
    cond_nconsts: int,
    body_jaxpr: Any,
    body_nconsts: int,
) -> list[Any]:
    """Goes on while any walker's does."""
    tested, used = inputs[:cond_nconsts], inputs[cond_nconsts : cond_nconsts + body_nconsts]
    carried, body = inputs[cond_nconsts + body_nconsts :], body_jaxpr.jaxpr
    safe = [_only_written(body, body_nconsts, k) for k in range(len(carried))]

    def going(carry: list[Any], so_far: Any) -> Array:
        return _run(cond_jaxpr.jaxpr, cond_jaxpr.consts, [*tested, *carry], None)[0] & so_far  # type: ignore[no-any-return]

    def turn(state: tuple[Array, list[Any]]) -> tuple[Array, list[Any]]:
        busy, old = state
        new = _run(body, body_jaxpr.consts, [*used, *old], busy)
        new = [
            a if kept else jnp.where(busy, a, b) for a, b, kept in zip(new, old, safe, strict=True)
        ]
        return going(new, busy), new

    first = going(carried, True if active is None else active), carried
    return lax.while_loop(
        lambda state: lax.pmax(state[0].astype(np.int32), _WALKERS) > 0, turn, first
    )[1]


def _only_written(body: Any, consts: int, k: int) -> bool:
    """Whether a loop changes the k-th array that it carries only by writes that `_write` guards."""
    var, makers = body.outvars[k], {var: each for each in body.eqns for var in each.outvars}
    while not isinstance(var, core.Literal) and var in makers and var.aval.size > _LARGE:
        equation = makers[var]
        if equation.primitive.name == "while":  # an inner loop leaves an idle walker's arrays alone
            var = equation.invars[equation.outvars.index(var) - len(equation.outvars)]
        elif equation.primitive.name in ("dynamic_update_slice", "vcbls_pin"):
            var = equation.invars[0]
        else:
            return False
    return var is body.invars[consts + k]
