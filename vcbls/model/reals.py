"""Sets of real numbers, and the one tolerance within which two floats are equal."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

ABSOLUTE, RELATIVE = 1e-9, 1e-12


def tolerance(magnitude: float) -> float:
    """How far apart equal floats may be, where no term is larger than `magnitude`."""
    return max(ABSOLUTE, RELATIVE * magnitude)


def close(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=RELATIVE, abs_tol=ABSOLUTE)


@dataclass(frozen=True, slots=True)
class Reals:
    """Closed intervals, which are sorted and apart. An end may be infinite."""

    intervals: tuple[tuple[float, float], ...]

    @staticmethod
    def merge(intervals: Iterable[tuple[float, float]]) -> Reals:
        merged: list[tuple[float, float]] = []
        for lo, hi in sorted(intervals):
            if lo > hi or lo == math.inf or hi == -math.inf:
                continue
            if merged and lo <= merged[-1][1]:
                merged[-1] = (merged[-1][0], max(float(hi), merged[-1][1]))
            else:
                merged.append((float(lo), float(hi)))
        return Reals(tuple(merged))

    @property
    def lo(self) -> float:
        return self.intervals[0][0] if self.intervals else 1.0

    @property
    def hi(self) -> float:
        return self.intervals[-1][1] if self.intervals else 0.0

    def __contains__(self, value: float) -> bool:
        """Within the tolerance. It holds neither an infinity nor a NaN."""
        return math.isfinite(value) and any(
            lo <= value <= hi or close(value, lo) or close(value, hi) for lo, hi in self.intervals
        )

    def __and__(self, other: Reals) -> Reals:
        pairs = ((a, b) for a in self.intervals for b in other.intervals)
        return Reals.merge(_common(*a, *b) for a, b in pairs)


def _common(lo: float, hi: float, other_lo: float, other_hi: float) -> tuple[float, float]:
    lo, hi = max(lo, other_lo), min(hi, other_hi)
    return (hi, hi) if lo > hi and close(lo, hi) else (lo, hi)


ALL_REALS = Reals(((-math.inf, math.inf),))
