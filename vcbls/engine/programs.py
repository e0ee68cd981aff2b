"""The kernel of a program over an arena."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import numpy as np

from vcbls.kernels.arena.machine import Program, run_program
from vcbls.xla.arena import Arena
from vcbls.xla.kernel import Kernel


class SizeClass(NamedTuple):
    """All that a kernel knows of an arena: the model is data."""

    dtype: np.dtype[Any]
    size: int


def kernel_for(
    program: Program, arena: Arena | SizeClass, *static: Any, lasting: bool = False
) -> Kernel:
    """It runs `program(machine, *static)` in place, and is compiled when it is first needed."""
    return Kernel(
        run_program,
        jax.ShapeDtypeStruct((arena.size,), arena.dtype),
        static={"program": program, "static": static},
        x64=arena.dtype.itemsize == 8,
        donate=(0,),
        lasting=lasting,
    )
