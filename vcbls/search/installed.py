"""The kernels that `vcbls install` compiles."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

from vcbls.engine import descent
from vcbls.search.portfolio import walker
from vcbls.search.tree import tree
from vcbls.xla.kernel import Kernel


def usual_kernels() -> list[Kernel]:
    """Those that serve nearly every model."""
    return [*walker.usual_kernels(), *tree.usual_kernels(), *descent.usual_kernels()]


def compile_usual_kernels() -> None:
    """Compiles those that the cache lacks, or holds damaged."""
    with ThreadPoolExecutor() as pool:
        list(pool.map(Kernel.precompile, usual_kernels()))
