"""A barrier to XLA's fusion, which JAX's public operations do not offer."""

from __future__ import annotations

from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import mlir
from jax.typing import ArrayLike
from jaxlib.mlir.dialects import mhlo, stablehlo

_pin = Primitive("vcbls_pin")
_pin.def_impl(lambda x: x)
_pin.def_abstract_eval(lambda x: x)
mlir.register_lowering(_pin, lambda _, x: [x])
# `lax.optimization_barrier` is removed before fusion; a dependency on a token is not.
mlir.register_lowering(
    _pin,
    lambda _, x: [mhlo.AddDependencyOp(x, stablehlo.create_token()).result],
    platform="cpu",
)


def pin(x: ArrayLike) -> Array:
    """The identity, which XLA will not fuse across: `x` is computed once, and here."""
    return _pin.bind(x)
