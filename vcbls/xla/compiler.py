"""Compiling a function for the CPU, so that each nest of loops is one native function.

vcbls has a CPU client of its own. Asking JAX for one would open every back end, which takes a
GPU's memory, and fails where `JAX_PLATFORMS` leaves the CPU out.
"""

from __future__ import annotations

import functools
import re
import threading
import zlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax

from vcbls.xla.protobuf import encode
from vcbls.xla.settings import own_settings
from vcbls.xla.support import missing, relying_on

with relying_on("jaxlib's client of XLA"):
    from jaxlib import xla_client

_BACKEND_OPTIONS = {
    # Emit a loop nest of any size as one kernel. Run op by op it is a thousand times slower.
    "xla_cpu_small_while_loop_byte_threshold": str(1 << 62),
    # These two cost a sixth of the time to compile, and gain nothing here.
    "-disable-licm-promotion": "",
    "-enable-nontrivial-unswitch": "false",
}
# An unrolled loop over the lanes is never vectorised.
_NO_UNROLLING = {"xla_cpu_disable_loop_unrolling": ""}
_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # It would spread a kernel over threads. Cores serve separate walkers better.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,while-loop-invariant-code-motion",
    # XLA's defaults, which XLA_FLAGS might have changed.
    "xla_backend_optimization_level": 3,
    "xla_llvm_disable_expensive_passes": False,
}
_opening = threading.Lock()


class Compiled(NamedTuple):
    executable: Any  # from the arguments' leaves to the result's
    result: Any  # the result's tree, without leaves
    text: bytes = b""  # its HLO, compressed, if the executable has been stripped of that


def device() -> Any:
    with _opening:
        return _device()


def compile_function(
    function: Callable[..., Any],
    shapes: Sequence[Any],
    x64: bool,
    unroll: bool,
    donate: tuple[int, ...],
) -> Compiled:
    """`shapes` has a pytree of `ShapeDtypeStruct` for each argument."""
    _require_one_kernel()
    return _compile(function, shapes, x64, unroll, donate)


def serialise(executable: Any) -> bytes:
    with relying_on("a way to store compiled programs"):
        return bytes(device().client.serialize_executable(executable))


def deserialise(content: bytes, unroll: bool) -> Any | None:
    """The executable, or None if the content is none."""
    client, devices, options = device().client, _devices(), _options(unroll)
    with relying_on("a way to load compiled programs"):
        try:
            return client.deserialize_executable(content, devices, options)
        except jax.errors.JaxRuntimeError:
            return None


def execute(executable: Any, leaves: Sequence[jax.Array]) -> list[jax.Array]:
    """Runs in the calling thread, without the GIL."""
    with relying_on("a way to call compiled programs"):
        results = executable.execute_sharded(leaves).disassemble_into_single_device_arrays()
    return [shards[0].block_until_ready() for shards in results]


def optimised_hlo(compiled: Compiled) -> str:
    if compiled.text:
        return zlib.decompress(compiled.text).decode()
    with relying_on("a way to read compiled programs"):
        return str(compiled.executable.hlo_modules()[0].to_string())


def dispatches_a_loop(compiled: Compiled) -> bool:
    """Whether some loop is run operation by operation, and not as native code."""
    entry = optimised_hlo(compiled).partition("\nENTRY ")[2]
    return re.search(r" while\(", entry) is not None


def _compile(
    function: Callable[..., Any],
    shapes: Sequence[Any],
    x64: bool,
    unroll: bool,
    donate: tuple[int, ...],
) -> Compiled:
    cpu = device()
    with own_settings(x64), jax.default_device(cpu):
        lowered = jax.jit(function, donate_argnums=donate, keep_unused=True).lower(*shapes)
        module = lowered.compiler_ir()
    options = _options(unroll)
    with relying_on("XLA's options for the CPU"):
        return Compiled(cpu.client.compile_and_load(module, _devices(), options), lowered.out_tree)


@functools.cache
def _require_one_kernel() -> None:
    """XLA ignores a back end's option that it does not know, so a short loop tries it out."""

    def loop(words: jax.Array) -> jax.Array:
        return lax.while_loop(lambda x: x[0] < 9, lambda x: x + x[::-1], words)

    # As large as an arena, since a small loop needs no option. Nothing is allocated here.
    probe = _compile(loop, [jax.ShapeDtypeStruct((1 << 23,), np.int32)], False, False, ())
    if dispatches_a_loop(probe):
        raise missing("XLA's option to compile a whole loop as one kernel")


@functools.cache
def _device() -> Any:
    with relying_on("a way to open the CPU alone"):
        client: Any = xla_client.make_cpu_client(asynchronous=False, num_devices=1)
        return client.local_devices()[0]


def _devices() -> Any:
    with relying_on("jaxlib's lists of devices"):
        return xla_client.DeviceList((device(),))


def _options(unroll: bool) -> Any:
    """Those of one compilation. They owe nothing to JAX's settings, and change none."""
    # JAX cannot set a map of XLA's options, but concatenated protocol buffers merge. The fields
    # are executable_build_options (3), debug_options (3) and xla_backend_extra_options (500).
    entries = encode(
        (500, encode([(1, name.encode()), (2, value.encode())]))
        for name, value in (_BACKEND_OPTIONS | ({} if unroll else _NO_UNROLLING)).items()
    )
    with relying_on("XLA's options for the CPU"):
        options = xla_client.CompileOptions()
        options.num_replicas = options.num_partitions = 1
        options.device_assignment = xla_client.DeviceAssignment.create(np.array([[device().id]]))
        options.env_option_overrides = list(_OPTIONS.items())
        options.executable_build_options.debug_options.xla_detailed_logging = False
        return type(options).ParseFromString(
            options.SerializeAsString() + encode([(3, encode([(3, entries)]))])
        )
