"""Getting the tree search ready, in slices of time, and its dealings with the incumbent."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from vcbls.encoding.encoder import Encoding
from vcbls.encoding.estimate import estimated_words
from vcbls.encoding.kinds import UNKNOWN
from vcbls.encoding.network import MOST_WORDS, TooLarge
from vcbls.graph.graph import Ints
from vcbls.model.model import Value, Var
from vcbls.presolve import Simplified
from vcbls.search.formulation import by_variable
from vcbls.search.incumbent import Incumbent
from vcbls.search.timing import STEP_SECONDS, Stopwatch, timed

if TYPE_CHECKING:
    from vcbls.search.tree.choices import Choices
    from vcbls.search.tree.tree import Outcome, Path, Tree

_WORD_SECONDS = 2e-7  # to encode a word, where the clock may not be asked
_CONSTRAINT_SECONDS = 1e-5  # and a constraint
_MOST_ESTIMATED = 2 * MOST_WORDS
_CALL_SECONDS = 1e-4  # the host's part in one call of the kernel
_SLICE = 0.008  # seconds in one call of the kernel


class Workshop:
    """What the workers share. It has the whole model, as redundant constraints help propagation."""

    def __init__(self, whole: Simplified, incumbent: Incumbent, ceiling: int | None = None) -> None:
        """With a `ceiling`, the model has only the solutions that cost at most that."""
        self.whole, self.incumbent, self.ceiling = whole, incumbent, ceiling
        self.encoding = Encoding(whole.model)
        self.words = estimated_words(whole.model)
        self.given_up = False
        self._building: Iterator[int] | None = self.encoding.build()
        self._choices: Choices | None = None
        self._lock = threading.Lock()
        if self.words > _MOST_ESTIMATED:
            self.give_up("it has too many constraints")

    def encode(self, seconds: float) -> tuple[bool, float]:
        """Says whether the encoding is ready, and how long this call took by its count of work."""
        if self._building is None or self.given_up or not self._lock.acquire(blocking=False):
            return self._building is None, 0
        network, began, spent = self.encoding.network, time.monotonic(), 0.0
        before, clocked = network.words, self.incumbent.options.iterations is None
        try:
            for count, words in enumerate(self._building or ()):
                spent = _CONSTRAINT_SECONDS * count + _WORD_SECONDS * (words - before)
                if (time.monotonic() - began if clocked else spent) > seconds:
                    return False, spent
            self._building, self.words = None, network.words
        except (TooLarge, MemoryError) as reason:
            self.give_up(str(reason) or "memory ran out")
        finally:
            self._lock.release()
        return not self.given_up, spent

    def tree(self) -> Tree | None:
        """One of the caller's own, if there is time to lay it out. The encoding must be ready."""
        from vcbls.search.tree.choices import Choices
        from vcbls.search.tree.tree import Tree

        if self.incumbent.compile_time_left() < _WORD_SECONDS * self.words:
            return None
        try:
            with self._lock:
                if self._choices is None:
                    self._choices = Choices(self.encoding, not self.incumbent.options.free)
            return Tree(self.encoding, self._choices)
        except (TooLarge, MemoryError) as reason:
            self.give_up(str(reason) or "memory ran out")
            return None

    def has_kernel(self, tree: Tree) -> bool:
        """Without ample time, another process compiles it, and meanwhile the others search."""
        from vcbls.search.compiling import AMPLE_SECONDS

        if tree.kernel.cached():
            return True
        if self.incumbent.compile_time_left() < AMPLE_SECONDS:
            tree.kernel.compile_in_background()
            return False
        with timed(self.incumbent.progress, "compiling", "jit_time"):
            tree.kernel.load()
        return True

    def give_up(self, reason: str) -> None:
        self.given_up, self.encoding = True, Encoding(self.whole.model)
        self.incumbent.progress.log(f"doing without search by propagation: {reason}")

    def advance(
        self,
        tree: Tree,
        path: Path,
        watch: Stopwatch,
        target: int | None,
        failures: int,
        solutions: int = 1 << 40,
    ) -> Outcome:
        """Runs a path for a moment, and offers what it finds."""
        incumbent = self.incumbent
        # A node is an iteration. Of a few, one call must not use up what the others need too.
        nodes = incumbent.steps_left() // 20 + 1
        outcome = tree.run(path, target, _SLICE, failures, nodes, solutions)
        incumbent.count(max(outcome.nodes, 1))
        if outcome.solved and (incumbent.target is None or tree.cost <= incumbent.target):
            values = tree.values[: len(self.whole.model.variables)].tolist()
            incumbent.offer_values(lambda: self.whole.restore(values), tree.cost)
        incumbent.flush_if_due()
        watch.add(max(outcome.seconds, outcome.nodes * STEP_SECONDS) + _CALL_SECONDS)
        return outcome

    def project(self, state: list[Value]) -> Ints:
        """[variables] of the simplified model, from a state of the original."""
        known = self.whole.project(by_variable(self.incumbent.model, state))
        values = (known.get(var, UNKNOWN) for var in self.whole.model.variables)
        return np.array([value if abs(value) < UNKNOWN else UNKNOWN for value in values], np.int64)

    def known(self, values: Ints) -> dict[Var, Value]:
        """The way back, for the variables whose values are not `UNKNOWN`."""
        state = by_variable(self.incumbent.model, self.whole.restore(values.tolist()))
        return {var: value for var, value in state.items() if value != UNKNOWN}
