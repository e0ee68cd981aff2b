"""Sharing a worker's time among searches, by which of them has been improving the best solution."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from vcbls.search.incumbent import Incumbent
from vcbls.search.timing import seconds_left

_TRIAL_SHARE = 0.04  # of the time, for each search's first turn
_LONGEST_TRIAL = 1.5  # seconds
_LEAD = 0.8  # with this share of the merit, a search is given a long turn
_LONG_ROUND = 40.0  # seconds; longer rounds come later, so that an interrupt finds a cooled state
# Getting a search ready can take seconds. One of this merit waits a while if the leader is gaining.
_UNLIKELY, _POSTPONED_TRIALS = 0.2, 8
_LEAST_MERIT = 0.04


class Contender(Protocol):
    merit: float
    """At most 1. At first, how likely it is to be the best search for this model."""
    sufficient: bool
    """Whether the others need no turn while this one has more to gain from the time."""

    @property
    def hopeful(self) -> bool:
        """Whether it may soon end the run with a proof, and so must not be kept waiting."""

    @property
    def ample(self) -> float:
        """Seconds: a longer turn would be better split."""

    def turn(self, seconds: float) -> tuple[float, bool]:
        """Searches for about that long. Gives the time spent, and whether the best improved."""


def take_turns(contenders: Sequence[Contender], incumbent: Incumbent) -> None:
    """Runs until the run is over. With a limit on iterations, the clock decides nothing."""
    tried: set[int] = set()
    elapsed, trial = 0.0, min(_TRIAL_SHARE * seconds_left(incumbent), _LONGEST_TRIAL)

    def play(contender: Contender, seconds: float) -> None:
        nonlocal elapsed
        if incumbent.over():
            return
        tried.add(id(contender))
        spent, improved = contender.turn(min(seconds, seconds_left(incumbent)))
        elapsed += spent
        merit = 2 * contender.merit + 0.3 if improved else contender.merit / 4
        contender.merit = 1 if contender.hopeful else min(max(merit, _LEAST_MERIT), 1)

    while not incumbent.over():
        leader, *others = sorted(contenders, key=lambda contender: -contender.merit)
        left = seconds_left(incumbent)
        longest = min(left, max(_LONG_ROUND, 3 * elapsed))
        gaining = leader.merit == 1 and incumbent.cost is not None
        alone = leader.sufficient and gaining and leader.ample > longest / 2
        alone &= not any(each.hopeful for each in others)
        untried = [each for each in (leader, *others) if id(each) not in tried]
        unlikely = bool(untried) and untried[0].merit <= _UNLIKELY and leader.merit == 1
        if unlikely and elapsed < _POSTPONED_TRIALS * trial:
            play(leader, trial)
        elif untried and (untried[0] is leader or not alone):
            play(untried[0], trial)
        elif alone:
            play(leader, longest)
        else:
            merits = sum(contender.merit for contender in contenders)
            length = max(2 * trial, elapsed / 2)
            if leader.merit > _LEAD * merits and incumbent.cost is not None:
                length = max(length, min(leader.ample, longest))
            last = length > 0.7 * left
            shares = [
                each.merit / merits * (left if last else length) for each in (leader, *others)
            ]
            # The leader comes last, so that it knows how long it has to cool.
            for contender, seconds in zip(others, shares[1:], strict=True):
                play(contender, seconds)
            play(leader, left if last else shares[0])
