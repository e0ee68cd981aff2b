"""The best results of earlier episodes, from which later ones take their start and their member."""

from __future__ import annotations

import random
import threading
from dataclasses import dataclass
from functools import cached_property

from vcbls.graph.graph import Ints
from vcbls.model.model import Value
from vcbls.search.formulation import Formulation
from vcbls.search.portfolio.members import Member

SIZE = 8


@dataclass(eq=False)
class Result:
    member: Member
    formulation: Formulation
    inputs: Ints  # [inputs]
    violated: int  # rows; 0 for a solution
    cost: int  # of a solution
    stale: int = 0  # episodes that started here and found nothing better

    @property
    def rank(self) -> tuple[int, int]:
        return self.violated, 0 if self.violated else self.cost

    @cached_property
    def values(self) -> list[Value]:
        return self.formulation.values(self.inputs)


class Pool:
    def __init__(self) -> None:
        self._results: list[Result] = []  # best first
        self._lock = threading.Lock()

    def add(self, result: Result, parent: Result | None = None) -> None:
        """A result replaces the one that it started from, so that no lineage takes over."""
        with self._lock:
            results = self._results
            if parent in results:
                if result.rank > parent.rank:
                    parent.stale += 1
                    return
                results.remove(parent)
                if result.rank == parent.rank:
                    result.member, result.stale = parent.member, parent.stale + 1
            results.insert(0, result)
            results.sort(key=lambda result: result.rank)
            if not results[0].violated:
                results[:] = [result for result in results if not result.violated]
            # Violated rows of different formulations do not compare, so each keeps a few.
            alike = [r for r in results if r.violated and r.formulation is result.formulation]
            for surplus in alike[3:] if alike else results[SIZE:]:
                results.remove(surplus)

    def has(self, cost: int) -> bool:
        """Whether it holds a solution that is as good."""
        with self._lock:
            return bool(self._results) and self._results[0].rank <= (0, cost)

    def draw(self, rng: random.Random, fresh: bool = False) -> Result | None:
        """A result, more likely a good one; with `fresh`, less likely one that led nowhere."""
        with self._lock:
            if not self._results:
                return None
            weights = [
                (1 + place) ** (-0.7 if result.violated else -1.5) / (1 + fresh * result.stale / 3)
                for place, result in enumerate(self._results)
            ]
            return rng.choices(self._results, weights)[0]
