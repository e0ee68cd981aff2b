"""The clocks of a run."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

from vcbls.search.protocol import Progress


@contextmanager
def timed(progress: Progress, stage: str, clock: str) -> Iterator[None]:
    """Names the stage, and adds its time to one of the run's three clocks."""
    progress.stage, began = stage, time.monotonic()
    try:
        yield
    finally:
        setattr(progress, clock, getattr(progress, clock) + time.monotonic() - began)
