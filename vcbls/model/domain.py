"""Sets of integers as sorted intervals: the domains of variables, and set constants."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator

INF = 1 << 64
"""Stands for a missing bound. It lies outside the 64-bit range of every literal."""


class Domain:
    """An immutable set of integers whose memory follows its holes, not its width."""

    __slots__ = ("hi", "intervals", "lo")

    def __init__(self, intervals: tuple[tuple[int, int], ...]) -> None:
        """The intervals are inclusive, sorted, not empty, and neither overlap nor touch."""
        self.intervals = intervals
        self.lo = intervals[0][0] if intervals else 1
        self.hi = intervals[-1][1] if intervals else 0

    @staticmethod
    def range(lo: int, hi: int) -> Domain:
        return Domain(((lo, hi),) if lo <= hi else ())

    @staticmethod
    def of(values: Iterable[int]) -> Domain:
        members = set(values)
        ordered = sorted(members)
        if ordered and ordered[-1] - ordered[0] < len(ordered):
            return Domain(((ordered[0], ordered[-1]),))
        starts = [value for value in ordered if value - 1 not in members]
        ends = [value for value in ordered if value + 1 not in members]
        return Domain(tuple(zip(starts, ends, strict=True)))

    @staticmethod
    def merge(intervals: Iterable[tuple[int, int]]) -> Domain:
        """The union of intervals that may be empty, unsorted or overlapping."""
        merged: list[tuple[int, int]] = []
        for lo, hi in sorted(intervals):
            if lo > hi:
                continue
            if merged and lo <= merged[-1][1] + 1:
                merged[-1] = (merged[-1][0], max(hi, merged[-1][1]))
            else:
                merged.append((lo, hi))
        return Domain(tuple(merged))

    @property
    def size(self) -> int:
        return sum(hi - lo + 1 for lo, hi in self.intervals)

    @property
    def bounded(self) -> bool:
        return self.lo > -INF and self.hi < INF

    @property
    def has_holes(self) -> bool:
        return len(self.intervals) > 1

    def nth(self, rank: int) -> int:
        """The value with `rank` smaller ones; the rank lies in 0..size-1."""
        for lo, hi in self.intervals:
            if rank <= hi - lo:
                break
            rank -= hi - lo + 1
        return lo + rank

    def rank(self, value: int) -> int:
        """How many of its values are smaller."""
        return sum(min(hi + 1, value) - lo for lo, hi in self.intervals if lo < value)

    def nearest(self, value: int) -> int:
        ends = (min(max(value, lo), hi) for lo, hi in self.intervals)
        return min(ends, key=lambda end: abs(end - value))

    def mapped(self, sign: int, shift: int) -> Domain:
        """The values of `sign * x + shift`, for a sign of 1 or -1."""
        if sign > 0:
            return Domain(tuple((lo + shift, hi + shift) for lo, hi in self.intervals))
        return Domain(tuple((shift - hi, shift - lo) for lo, hi in reversed(self.intervals)))

    def __contains__(self, value: int) -> bool:
        if not self.lo <= value <= self.hi:
            return False
        intervals = self.intervals
        return len(intervals) == 1 or (
            value <= intervals[bisect_right(intervals, (value, 2 * INF)) - 1][1]
        )

    def __iter__(self) -> Iterator[int]:
        for lo, hi in self.intervals:
            yield from range(lo, hi + 1)

    def __bool__(self) -> bool:
        return bool(self.intervals)

    def __and__(self, other: Domain) -> Domain:
        left, right = self.intervals, other.intervals
        common = []
        i = j = 0
        while i < len(left) and j < len(right):
            lo, hi = max(left[i][0], right[j][0]), min(left[i][1], right[j][1])
            if lo <= hi:
                common.append((lo, hi))
            if left[i][1] < right[j][1]:
                i += 1
            else:
                j += 1
        return Domain(tuple(common))

    def __or__(self, other: Domain) -> Domain:
        return Domain.merge(self.intervals + other.intervals)

    def __sub__(self, other: Domain) -> Domain:
        starts = [-INF, *(hi + 1 for _, hi in other.intervals)]
        ends = [*(lo - 1 for lo, _ in other.intervals), INF]
        return self & Domain(tuple((a, b) for a, b in zip(starts, ends, strict=True) if a <= b))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Domain) and self.intervals == other.intervals

    def __hash__(self) -> int:
        return hash(self.intervals)

    def __repr__(self) -> str:
        return "{" + ", ".join(f"{lo}..{hi}" for lo, hi in self.intervals) + "}"


BOOLEAN = Domain.range(0, 1)
UNBOUNDED = Domain.range(-INF, INF)
