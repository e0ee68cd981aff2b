"""Compiling a program over an arena into one CPU kernel, caching it, and running it."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import hashlib
import os
import platform
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import jax
import jaxlib
import numpy as np
import platformdirs
from jax.extend import backend
from numpy.typing import NDArray

from vcbls.kernels.arena.machine import Machine

Program: TypeAlias = Callable[..., None]
"""A module-level function that traces its work on a `Machine`, given static arguments."""

CACHE_FORMAT = 1
_TRACED_SOURCES = (
    "graph/graph.py",
    "kernels/*/*.py",
)
_BACKEND_OPTIONS = {
    # Emit a loop nest of any size as one kernel. Run op by op it is a thousand times slower.
    "xla_cpu_small_while_loop_byte_threshold": str(1 << 62),
    # An unrolled loop over the lanes is never vectorised.
    "xla_cpu_disable_loop_unrolling": "",
    # These two cost a sixth of the time to compile, and gain nothing here.
    "-disable-licm-promotion": "",
    "-enable-nontrivial-unswitch": "false",
}
_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # It would spread a kernel over threads. Cores serve separate walkers better.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,while-loop-invariant-code-motion",
}
_compiling = threading.Lock()
_kernels: dict[Path, Any] = {}


class Arena:
    """An arena in the memory of JAX's CPU device, which the host reads and writes in place."""

    def __init__(self, image: NDArray[Any]) -> None:
        """`image` [words] is the initial content."""
        self.dtype, self.size = image.dtype, image.size
        with jax.enable_x64(True):
            self._adopt(jax.device_put(image, _cpu(), may_alias=False))

    def run(self, kernel: Any) -> None:
        """Runs a compiled program. Views of `words` taken before are no longer valid."""
        (result,) = kernel.execute_sharded([self._buffer]).disassemble_into_single_device_arrays()
        self._adopt(result[0])

    def real(self, address: int) -> float:
        return float(self.words[address].astype(np.int32).view(np.float32))

    def set_real(self, address: Any, value: Any) -> None:
        self.words[address] = np.asarray(value, np.float32).view(np.int32)

    def _adopt(self, buffer: jax.Array) -> None:
        self._buffer = buffer.block_until_ready()
        memory = (ctypes.c_char * buffer.nbytes).from_address(buffer.unsafe_buffer_pointer())
        memory.owner = buffer  # type: ignore[attr-defined]
        self.words: NDArray[Any] = np.frombuffer(memoryview(memory), self.dtype)  # [words]


def kernel_for(program: Program, arena: Arena, *static: Any) -> Any:
    """The compiled program. It depends on the arena's type and size alone, not on the model."""
    path = _path(program, arena.dtype, arena.size, static)
    if path not in _kernels:
        with _compiling:
            if path not in _kernels:
                _kernels[path] = _load_or_compile(program, arena.dtype, arena.size, static)
    return _kernels[path]


def precompile(program: Program, dtype: np.dtype[Any], size: int, *static: Any) -> None:
    """Puts a kernel into the cache on disk. Several threads may do so at once."""
    if not os.path.exists(_path(program, dtype, size, static)):
        _load_or_compile(program, dtype, size, static)


def is_cached(program: Program, arena: Arena, *static: Any) -> bool:
    path = _path(program, arena.dtype, arena.size, static)
    return path in _kernels or os.path.exists(path)


def lower(program: Program, dtype: np.dtype[Any], size: int, static: tuple[Any, ...]) -> Any:
    def traced(words: jax.Array) -> jax.Array:
        machine = Machine(words)
        program(machine, *static)
        return machine.arena

    with jax.enable_x64(dtype.itemsize == 8), jax.default_device(_cpu()):
        return jax.jit(traced, donate_argnums=0).lower(jax.ShapeDtypeStruct((size,), dtype))


def cache_folder() -> Path:
    return Path(os.environ.get("VCBLS_CACHE") or platformdirs.user_cache_dir("vcbls"))


def _path(program: Program, dtype: np.dtype[Any], size: int, static: tuple[Any, ...]) -> Path:
    key = repr((CACHE_FORMAT, _build(), program.__module__, program.__name__, dtype, size, static))
    return cache_folder() / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.kernel"


def _load_or_compile(
    program: Program, dtype: np.dtype[Any], size: int, static: tuple[Any, ...]
) -> Any:
    # JAX's own persistent cache is keyed on the lowered program, so a hit would still pay for
    # tracing, and it is a setting of the whole process.
    client, devices = _cpu().client, jaxlib.xla_client.DeviceList((_cpu(),))
    path = _path(program, dtype, size, static)
    with contextlib.suppress(OSError, jax.errors.JaxRuntimeError):
        stored = path.read_bytes()
        if stored[:32] == hashlib.sha256(stored[32:]).digest():
            return client.deserialize_executable(stored[32:], devices, _options())
    module = lower(program, dtype, size, static).compiler_ir()
    kernel = client.compile_and_load(module, devices, _options())
    with contextlib.suppress(OSError):
        _store(path, client.serialize_executable(kernel))
    return kernel


def _store(path: Path, content: bytes, keep: int = 48) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
        draft.write(hashlib.sha256(content).digest() + content)
    os.replace(draft.name, path)
    for old in sorted(path.parent.glob("*.kernel"), key=os.path.getmtime)[:-keep]:
        old.unlink()


@functools.cache
def _build() -> str:
    """Identifies all that a kernel depends on: our source, JAX's version and the processor."""
    features = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
    digest = hashlib.sha256(repr((jax.__version__, platform.platform(), features)).encode())
    digest.update((jaxlib.__version__ + os.environ.get("XLA_FLAGS", "")).encode())
    root = Path(__file__).parents[1]
    for source in sorted(path for pattern in _TRACED_SOURCES for path in root.glob(pattern)):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _options() -> Any:
    """The options of one compilation, so that the user's own JAX code is not affected."""
    options = backend.get_compile_options(
        1, 1, device_assignment=np.array([[_cpu().id]]), env_options_overrides=_OPTIONS
    )
    # JAX cannot set a map of XLA's options, but concatenated protocol buffers merge. The fields
    # are executable_build_options (3), debug_options (3) and xla_backend_extra_options (500).
    entries = b"".join(
        _field(500, _field(1, name.encode()) + _field(2, value.encode()))
        for name, value in _BACKEND_OPTIONS.items()
    )
    return type(options).ParseFromString(
        options.SerializeAsString() + _field(3, _field(3, entries))
    )


def _field(number: int, content: bytes) -> bytes:
    return _varint(number << 3 | 2) + _varint(len(content)) + content


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)


def _cpu() -> Any:
    return jax.devices("cpu")[0]
