"""What the portfolio asks of the search of any structure."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

from vcbls.model.model import Var
from vcbls.xla.kernel import Kernel


class Found(NamedTuple):
    """A state that a search has kept."""

    violation: float  # 0 for a solution
    cost: int  # as `Incumbent` counts it
    values: Callable[[], list[int]]  # of the simplified model's variables


class Searcher(Protocol):
    """One walker on one structure. Walkers on the same structure share its tables."""

    step_seconds: float
    """About how long a step takes, where the clock may not be asked."""
    ample_steps: int
    """An episode of so many steps is seldom bettered by a longer one."""
    kernels: Sequence[Kernel]
    """Those that `run` calls."""

    def fork(self) -> Searcher:
        """Another walker, for another thread."""

    def restart(self, near: Mapping[Var, int], seed: int) -> None:
        """Adopts what it can of an assignment, builds the rest, and forgets what it had kept."""

    def run(self, steps: int, cooled: float) -> int:
        """Makes some steps, and returns how many moves it scored. `cooled` goes from 0 to 1."""

    def found(self) -> Found:
        """The best state since the restart."""
