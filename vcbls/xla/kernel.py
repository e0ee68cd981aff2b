"""A JAX function as native code for the CPU, compiled once for a machine and kept on disk.

    kernel = Kernel(step, tables, state, static={"width": 8})
    tables = put(tables)  # copied once, and not at each call
    state = kernel(tables, state)  # step(tables, state, width=8)
    best = np.asarray(state.best)

Read results with NumPy: an operation of JAX outside a kernel opens every back end.
"""

from __future__ import annotations

import functools
import os
import pickle
import threading
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import jaxlib
import numpy as np

from vcbls.errors import VcblsError
from vcbls.xla import cache, compiler, fingerprint, stripping
from vcbls.xla.compiler import Compiled

Tree = TypeVar("Tree")

_ALIGNMENT = 64  # bytes

_loaded: dict[Path, Compiled] = {}
_locks: dict[Path, threading.Lock] = {}


class Signature(NamedTuple):
    """All that is needed to trace a kernel."""

    function: Callable[..., Any]
    static: tuple[tuple[str, Any], ...]
    arguments: Any  # their tree, without leaves
    types: tuple[tuple[tuple[int, ...], np.dtype[Any]], ...]  # each leaf's shape and type
    x64: bool

    def shapes(self) -> tuple[Any, ...]:
        leaves = [jax.ShapeDtypeStruct(*kind) for kind in self.types]
        return jax.tree.unflatten(self.arguments, leaves)  # type: ignore[no-any-return]


class Kernel:
    """A module-level function of pytrees, for arguments of fixed shapes.

    Making one neither traces nor compiles. Calls release the GIL, and threads may share it.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *examples: Any,
        static: Mapping[str, Any] | None = None,
        x64: bool = False,
        unroll: bool = False,
        donate: tuple[int, ...] = (),
        lasting: bool = False,
    ) -> None:
        """
        Args:
            examples: A pytree for each argument, of arrays, numbers or `jax.ShapeDtypeStruct`.
            static: Keyword arguments that are fixed when the function is traced. Each is
                hashable and told apart by its `repr`, or is a module-level function.
            x64: Allows 64-bit types. Without it, arguments of such types are narrowed.
            unroll: Lets LLVM unroll loops, which keeps it from vectorising short ones.
            donate: The arguments whose memory a call may reuse. They are invalid after it.
            lasting: For what `vcbls install` compiles: other kernels cannot evict it.
        """
        leaves, tree = jax.tree.flatten(examples)
        types = tuple((np.shape(leaf), _dtype(leaf, x64)) for leaf in leaves)
        fixed = tuple(sorted((static or {}).items()))
        self.signature = Signature(function, fixed, tree, types, x64)
        self._unroll, self._donate = unroll, donate
        traced, options = (function, fixed, str(tree)), (types, x64, unroll, donate)
        self.path = cache.path_for(fingerprint.describe((_build(), traced, options)), lasting)

    def cached(self) -> bool:
        """Whether it can be called without compiling. To be sure of that, this loads it."""
        if self.path not in _loaded and (compiled := self._read()):
            _loaded.setdefault(self.path, compiled)
        return self.path in _loaded

    def load(self) -> Kernel:
        """Makes it ready to be called, by compiling it if need be. Others may compile meanwhile."""
        if self.path not in _loaded:
            with _locks.setdefault(self.path, threading.Lock()):
                if not self.cached():
                    compiled = self._compile()
                    with suppress(OSError):
                        self._write(compiled)
                    _loaded[self.path] = compiled
        return self

    def precompile(self) -> None:
        """Sees that a sound copy is on disk. Raises `VcblsError` if none can be written."""
        if self._read() is None:
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._write(_loaded.get(self.path) or self._compile())
            except OSError as error:
                raise VcblsError(
                    f"cannot write to the cache {cache.folder()}: {error.strerror}; "
                    "set VCBLS_CACHE to another folder"
                ) from error

    def compile_in_background(self, urgent: bool = False) -> bool:
        """Has another process fill the cache, even after this one has ended.

        Says whether one is now at it. Unless it is `urgent`, it gives way to the search.
        """
        from vcbls.xla import background  # only a miss pays for importing its locks

        return background.start(self.path, self, urgent)

    def compiling_in_background(self) -> bool:
        from vcbls.xla import background

        return background.running(self.path)

    def __call__(self, *arguments: Any) -> Any:
        """Leaves from `put` or from a kernel are used where they lie. Others are copied."""
        compiled = self._compiled()
        leaves, structure = jax.tree.flatten(arguments)
        if structure != self.signature.arguments:
            raise TypeError(f"the kernel takes {self.signature.arguments}, not {structure}")
        cpu = compiler.device()
        for k, (leaf, wanted) in enumerate(zip(leaves, self.signature.types, strict=True)):
            if not (isinstance(leaf, jax.Array) and cpu in leaf.sharding.device_set):
                leaf = leaves[k] = put(np.asarray(leaf).astype(wanted[1], casting="same_kind"))
            if (leaf.shape, leaf.dtype) != wanted:
                raise TypeError(f"leaf {k} is {leaf.shape} of {leaf.dtype}, and not {wanted}")
        return jax.tree.unflatten(compiled.result, compiler.execute(compiled.executable, leaves))

    def hlo(self) -> str:
        """The optimised program, as text."""
        return compiler.optimised_hlo(self._compiled())

    def dispatches_a_loop(self) -> bool:
        """Whether a loop is run operation by operation, which is far slower than native code.

        XLA does that to a loop which holds a sort or a `top_k` and, in JAX 0.10, a scatter.
        """
        return compiler.dispatches_a_loop(self._compiled())

    def _compiled(self) -> Compiled:
        return _loaded[self.load().path]

    def _compile(self) -> Compiled:
        signature = self.signature
        return compiler.compile_function(
            functools.partial(signature.function, **dict(signature.static)),
            signature.shapes(),
            signature.x64,
            self._unroll,
            self._donate,
        )

    def _read(self) -> Compiled | None:
        if (content := cache.read(self.path)) is None:
            return None
        try:
            code, result, text = pickle.loads(content)
        except Exception:  # it raises errors of many types at what is no pickle
            return None
        executable = compiler.deserialise(code, self._unroll)
        return None if executable is None else Compiled(executable, result, text)

    def _write(self, compiled: Compiled) -> None:
        code, text = compiler.serialise(compiled.executable), compiled.text
        in_place = len(self.signature.types) == 1 and self._donate
        lean = stripping.stripped(code) if in_place and not text else None
        if lean is not None and compiler.deserialise(lean, self._unroll) is not None:
            code, text = lean, zlib.compress(compiler.optimised_hlo(compiled).encode(), 1)
        cache.write(self.path, pickle.dumps((code, compiled.result, text)))


def put(tree: Tree) -> Tree:
    """Copies a pytree of arrays to where kernels read it. Each leaf keeps its type."""
    cpu = compiler.device()

    def copied(leaf: Any) -> jax.Array:
        host = np.asarray(leaf)
        # JAX borrows memory that happens to be aligned, whatever `may_alias` says.
        return jax.device_put(
            host if host.ctypes.data % _ALIGNMENT else host.copy(), cpu, may_alias=False
        )

    with jax.enable_x64(True), jax.transfer_guard("allow"):
        copies = jax.tree.map(copied, tree)
    return jax.block_until_ready(copies)  # type: ignore[no-any-return]


def _dtype(leaf: Any, x64: bool) -> np.dtype[Any]:
    dtype = np.dtype(leaf.dtype if hasattr(leaf, "dtype") else type(leaf))
    return np.dtype(f"{dtype.kind}4") if dtype.itemsize == 8 and not x64 else dtype


@functools.cache
def _build() -> tuple[str, ...]:
    """What every kernel depends on."""
    return (
        jax.__version__,
        jaxlib.__version__,
        os.environ.get("XLA_FLAGS", ""),
        fingerprint.of_processor(),
        fingerprint.of_module(compiler.__name__),
        fingerprint.of_module(stripping.__name__),
    )
