"""A search that is one part of a run, on a model that was made for it."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

from vcbls.model.model import Model
from vcbls.search.incumbent import Incumbent
from vcbls.search.protocol import Status


class Turn(Incumbent):
    """It has limits of its own within the run's, and leaves it to a subclass what to report."""

    def __init__(
        self,
        whole: Incumbent,
        model: Model,
        number: int,
        seconds: float,
        steps: int | None,
        **options: Any,
    ) -> None:
        seed = (whole.options.seed + (number << 32)) % (1 << 64)
        super().__init__(model, replace(whole.options, seed=seed, **options), whole.progress)
        self._run = whole
        self._ends = time.monotonic() + seconds - self._preparing
        self._last_step = None if steps is None else self.progress.iterations + steps

    @property
    def limited(self) -> bool:
        """Whether its own limits hold."""
        return True

    @property
    def _preparing(self) -> float:
        """Seconds that are not charged to a turn, lest it end before its first step."""
        return self.progress.init_time + self.progress.jit_time

    def time_left(self) -> float:
        left = self._run.time_left() - self._delivery_time
        return min(left, self._ends + self._preparing - time.monotonic()) if self.limited else left

    def compile_time_left(self) -> float:
        return self._run.compile_time_left()

    def steps_left(self) -> int:
        if not self.limited or self._last_step is None:
            return self._run.steps_left()
        return min(self._run.steps_left(), self._last_step - self.progress.iterations)

    def over(self) -> bool:
        return self._run.over() or super().over()

    def report_status(self, status: Status) -> None:
        """A proof about one turn's model is none about the run's."""
