"""Getting a kernel in a run that may end before it has been compiled."""

from __future__ import annotations

import time

from vcbls.search.incumbent import Incumbent
from vcbls.xla.kernel import Kernel

AMPLE_SECONDS = 120
"""With this much time left, a compilation is sure to end, and to pay for itself."""

_POLL_SECONDS = 0.02


def obtain(kernel: Kernel, incumbent: Incumbent) -> None:
    """Returns when the kernel is ready to be called, or the run is over.

    If time is short, another process compiles it. So the next run has it, even if this one ends.
    """
    short = incumbent.compile_time_left() < AMPLE_SECONDS
    if short and not kernel.cached() and kernel.compile_in_background(urgent=True):
        while kernel.compiling_in_background() and not incumbent.over():
            time.sleep(_POLL_SECONDS)
    if not incumbent.over():
        kernel.load()
