"""The clocks of a run, and the warning that its time ran out before it could search."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from vcbls.search.incumbent import Incumbent
from vcbls.search.protocol import Progress

STEP_SECONDS = 1e-5
"""Turns a limit on iterations into one on time."""


def seconds_left(incumbent: Incumbent) -> float:
    if incumbent.options.iterations is not None:
        return incumbent.steps_left() * STEP_SECONDS
    return incumbent.time_left()


class Stopwatch:
    """The time that a turn has taken: by the clock or, where the seed must decide, by estimates."""

    def __init__(self, incumbent: Incumbent) -> None:
        self._clocked = incumbent.options.iterations is None
        self._began, self._estimated = time.monotonic(), 0.0

    def add(self, estimate: float) -> None:
        self._estimated += estimate

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began if self._clocked else self._estimated


def charge(incumbent: Incumbent, watch: Stopwatch, steps: int) -> None:
    """Counts work on the host against a limit on iterations, which it could else outlast."""
    if incumbent.options.iterations is not None:
        incumbent.count(min(steps, max(incumbent.steps_left(), 0)))
        watch.add(steps * STEP_SECONDS)


def begin_searching(incumbent: Incumbent) -> None:
    incumbent.progress.stage = "searching"
    if incumbent.searching_since is None:
        incumbent.searching_since = time.monotonic()


@contextmanager
def timed(progress: Progress, stage: str, clock: str) -> Iterator[None]:
    """Names the stage, and adds its time to one of the run's three clocks."""
    progress.stage, began = stage, time.monotonic()
    try:
        yield
    finally:
        setattr(progress, clock, getattr(progress, clock) + time.monotonic() - began)


@contextmanager
def warning_if_no_step(incumbent: Incumbent) -> Iterator[None]:
    """Surrounds a run. Its answer, if any, would otherwise pass for the best that vcbls can do."""
    options, progress = incumbent.options, incumbent.progress
    once = threading.Lock()

    def warn() -> None:
        wanting = progress.status == "unknown" or (
            progress.status == "solution" and (incumbent.optimising or options.solutions != 1)
        )
        if wanting and not progress.iterations and once.acquire(blocking=False):
            logging.getLogger("vcbls").warning(_no_step(progress.stage))

    # The command line exits at the deadline, without waiting for a stage that is under way.
    alarm = threading.Timer(min(max(incumbent.time_left(), 0), threading.TIMEOUT_MAX), warn)
    alarm.daemon = True
    if options.deadline is not None and not options.compile_untimed:
        alarm.start()
    try:
        yield
    finally:
        alarm.cancel()
    if incumbent.time_left() <= 0:
        warn()


def _no_step(stage: str) -> str:
    remedy = "allow more time"
    if stage == "compiling":
        remedy += ", or run `vcbls install`, which compiles ahead of time"
    return f"vcbls: the time ran out before the first step of the search, while {stage}: {remedy}"
