"""A barrier to XLA's fusion, which JAX's public operations do not offer."""

from __future__ import annotations

from typing import Any

from jax import Array
from jax.typing import ArrayLike

from vcbls.xla.support import relying_on

_FEATURE = "XLA's operation add-dependency"


def pin(x: ArrayLike) -> Array:
    """The identity, which XLA will not fuse across: `x` is computed once, and here."""
    return _pin.bind(x)


def _depend_on_a_token(_: Any, x: Any) -> list[Any]:
    # `lax.optimization_barrier` is removed before fusion; a dependency on a token is not.
    with relying_on(_FEATURE):
        from jaxlib.mlir.dialects import mhlo, stablehlo

        return [mhlo.AddDependencyOp(x, stablehlo.create_token()).result]


with relying_on("a way to define primitives"):
    from jax.extend.core import Primitive
    from jax.interpreters import batching, mlir

    _pin = Primitive("vcbls_pin")
    _pin.def_impl(lambda x: x)
    _pin.def_abstract_eval(lambda x: x)
    batching.defvectorized(_pin)
    mlir.register_lowering(_pin, lambda _, x: [x])
    mlir.register_lowering(_pin, _depend_on_a_token, platform="cpu")
