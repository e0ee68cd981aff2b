"""Values and gradients of expressions that are data, at several points at once.

Every pass computes every node afresh, so no error builds up. Points lie along the last axis.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from vcbls.xla.pin import pin

LANES = 8

_TINY = 1e-24  # keeps the slope of a root or a logarithm finite
_NEARLY_ONE = 1 - 1e-15


def _positive(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda s: function(jnp.maximum(s, _TINY))


def _inside_one(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda s: function(jnp.clip(s, -_NEARLY_ONE, _NEARLY_ONE))


# Outside its domain each is constant. A row pulls its argument back.
_CURVES: dict[str, Callable[[Array], Array]] = {
    "sqrt": _positive(jnp.sqrt),
    "ln": _positive(jnp.log),
    "exp": jnp.exp,
    "sin": jnp.sin,
    "cos": jnp.cos,
    "tan": jnp.tan,
    "asin": _inside_one(jnp.arcsin),
    "acos": _inside_one(jnp.arccos),
    "atan": jnp.arctan,
    "sinh": jnp.sinh,
    "cosh": jnp.cosh,
    "tanh": jnp.tanh,
    "asinh": jnp.arcsinh,
    "acosh": lambda s: jnp.arccosh(jnp.maximum(s, 2 - _NEARLY_ONE)),
    "atanh": _inside_one(jnp.arctanh),
}

OPERATORS = ("sum", "square", "times", "div", "pow", "hinge", *_CURVES)
"""What a node does with its sum `s` and its `other` operand. A hinge is `max(s, 0)`."""


class Tape(NamedTuple):
    """The values are those of the variables, and then one for each node, in order."""

    length: Array  # of the nodes in use
    operator: Array  # [nodes] a place in `OPERATORS`
    bias: Array  # [nodes]
    other: Array  # [nodes] a place among the values
    start: Array  # [nodes + 1] node k has the terms start[k]:start[k + 1]
    source: Array  # [terms] a place among the values
    coefficient: Array  # [terms]


class Hinges(NamedTuple):
    """A hinge is rounded off, as the method of multipliers does it with an inequality.

    Its slope is `clip(anchor + sharpness * s, 0, 1)`. Once the anchor is the slope at the optimum,
    the rounding no longer moves that optimum.
    """

    sharpness: Array  # [nodes]
    factor: Array  # [lanes] on the sharpness
    anchoring: Array  # [lanes] whether the slopes of the last pass become the anchors


class Pass(NamedTuple):
    values: Array  # [variables + nodes, lanes]
    by_sum: Array  # [nodes, lanes] the derivative of each node
    by_other: Array  # [nodes, lanes] a hinge has no other operand, and keeps its anchor here


def forward(tape: Tape, hinges: Hinges, x: Array, before: Pass) -> Pass:
    """At the points `x` [variables, lanes]. It writes over `before`."""
    variables = len(x)

    def node(k: Array, done: Pass) -> Pass:
        def add(term: Array, total: Array) -> Array:
            return total + _at(tape.coefficient, term) * _at(done.values, _at(tape.source, term))

        first, last = _at(tape.start, k), _at(tape.start, k + 1)
        total = lax.fori_loop(first, last, add, jnp.full(LANES, _at(tape.bias, k)))
        other = pin(_at(done.values, _at(tape.other, k)))
        anchor = pin(jnp.where(hinges.anchoring, _at(done.by_sum, k), _at(done.by_other, k)))
        hinge = anchor, _at(hinges.sharpness, k) * hinges.factor
        value, by_sum, by_other = lax.switch(_at(tape.operator, k), _RULES, total, other, hinge)
        return Pass(
            _set(done.values, variables + k, value),
            _set(done.by_sum, k, by_sum),
            _set(done.by_other, k, by_other),
        )

    started = before._replace(values=lax.dynamic_update_slice(before.values, x, (0, 0)))
    result: Pass = lax.fori_loop(jnp.int32(0), tape.length, node, started)
    return result


def backward(tape: Tape, done: Pass, weights: Array) -> Array:
    """[variables, lanes] the gradient of a sum of the values, with `weights` of their shape."""
    variables = len(weights) - len(tape.bias)

    def node(turn: Array, weights: Array) -> Array:
        k = tape.length - 1 - turn
        own = pin(_at(weights, variables + k))
        # A weight of 0 must not meet an infinite slope.
        by_sum = pin(jnp.where(own != 0, own * _at(done.by_sum, k), 0))
        binary = _at(tape.operator, k) != OPERATORS.index("hinge")
        by_other = pin(jnp.where((own != 0) & binary, own * _at(done.by_other, k), 0))

        def spread(term: Array, weights: Array) -> Array:
            return _add(weights, _at(tape.source, term), _at(tape.coefficient, term) * by_sum)

        weights = _add(weights, _at(tape.other, k), by_other)
        result: Array = lax.fori_loop(_at(tape.start, k), _at(tape.start, k + 1), spread, weights)
        return result

    result: Array = lax.fori_loop(jnp.int32(0), tape.length, node, weights)
    return result[:variables]


def _at(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def _set(array: Array, index: Array, row: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, row, index, 0, allow_negative_indices=False)


def _add(array: Array, index: Array, row: Array) -> Array:
    return _set(array, index, pin(_at(array, index) + row))


_Result = tuple[Array, Array, Array]  # the value, and its derivatives by the sum and the other


def _power(s: Array, other: Array, _: object) -> _Result:
    base = jnp.where(other == jnp.round(other), s, jnp.maximum(s, _TINY))
    value = base**other
    by_sum = jnp.where((other == 0) | (base != s), 0, other * base ** (other - 1))
    return value, by_sum, value * jnp.log(jnp.maximum(base, _TINY))


def _hinge(s: Array, _: Array, hinge: tuple[Array, Array]) -> _Result:
    anchor, sharpness = hinge
    slope = jnp.clip(anchor + sharpness * s, 0, 1)
    return slope * s - (slope - anchor) ** 2 / (2 * sharpness), slope, anchor


def _curve(function: Callable[[Array], Array]) -> Callable[..., _Result]:
    return lambda s, *_: (*jax.jvp(function, (s,), (jnp.ones_like(s),)), jnp.zeros_like(s))


_RULES: list[Callable[..., _Result]] = [
    lambda s, other, hinge: (s, jnp.ones_like(s), jnp.zeros_like(s)),
    lambda s, other, hinge: (s * s, 2 * s, jnp.zeros_like(s)),
    lambda s, other, hinge: (s * other, other, s),
    lambda s, other, hinge: (s / other, 1 / other, -s / other / other),
    _power,
    _hinge,
    *map(_curve, _CURVES.values()),
]
