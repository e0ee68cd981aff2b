"""The search of a model with floats: rounds on integer surrogates, between which floats descend."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable

from vcbls.errors import VcblsError
from vcbls.floats.surrogate import Precision, Surrogate
from vcbls.search.floats.answers import Answers
from vcbls.search.floats.refiner import Refiner
from vcbls.search.floats.rounds import Round
from vcbls.search.incumbent import Incumbent
from vcbls.search.timing import STEP_SECONDS, Stopwatch, charge, seconds_left, timed

_FINE = (Precision(48, leeway=1), Precision(48, leeway=-1))
# A coarse grid lets the integers move, since fewer floats then have to follow them.
_GRIDS = (
    *(Precision(digits=4), Precision(digits=1), Precision(digits=2, leeway=1)),
    *(Precision(digits=2), Precision(36, digits=5, leeway=1), Precision(digits=3)),
)
_SHORTEST_ROUND = 1.5  # seconds
_ROUND_STEPS = 500  # what the host's work for one counts as


def search(solve: Callable[[Incumbent], None], whole: Incumbent) -> None:
    """`solve` searches a model of integers."""
    if not all(x.kind == "set" or (x.domain and x.reals.intervals) for x in whole.model.variables):
        whole.exhausted()
        return
    with timed(whole.progress, "building", "init_time"):
        answers = Answers(whole)
    whole.offer_start()
    rounds = _Rounds(answers, solve)
    if answers.order.free:
        rounds.with_free_floats()
    else:
        rounds.with_computed_floats()
    whole.flush()


class _Rounds:
    def __init__(self, answers: Answers, solve: Callable[[Incumbent], None]) -> None:
        self._answers, self._whole, self._solve = answers, answers.whole, solve
        self._refiner = Refiner(answers)
        self._began = time.monotonic()

    @property
    def _seconds(self) -> float:
        """Of the next round. They grow with the run."""
        spent = time.monotonic() - self._began
        if self._whole.options.iterations is not None:
            spent = self._whole.progress.iterations * STEP_SECONDS
        return max(spent / 5, _SHORTEST_ROUND)

    def with_computed_floats(self) -> None:
        """The first round lasts as long as it is of use. Finer ones follow while they gain."""
        whole, futile = self._whole, 0
        for number in itertools.count():
            before, precision = whole.cost, _FINE[(number - 1) % 2] if number else Precision()
            done = self._round(number, precision, None, needed=not number)
            if done and done.proves:
                whole.exhausted()
            if not done or done.surrogate.curved or (whole.cost is None and number):
                self._refiner.dive(self._seconds / 4)
            futile = futile + 1 if (not done or done.finished) and whole.cost == before else 0
            if futile >= 2 or (futile and done and precision.leeway > 0 and not done.refused):
                whole.give_up()
            if whole.over():
                return

    def with_free_floats(self) -> None:
        """Rounds take turns with descents, and the one that gains gets more of the time."""
        whole, answers, refiner = self._whole, self._answers, self._refiner
        continuous = refiner.relaxation.total and not refiner.relaxation.loose
        lead = 2.0 if continuous else 1.0  # its square is the descents' time, over a round's
        for number in itertools.count():
            seconds, first = self._seconds, answers.best
            if continuous and refiner.explore(seconds * lead):
                whole.progress.log("floats: no direction gains, which is no proof")
                whole.give_up()
            elif number and not continuous:
                refiner.dive(seconds * lead)
                if answers.best:
                    refiner.explore(seconds * lead / 4)
            if whole.over():
                return
            second, precision = answers.best, _GRIDS[number % len(_GRIDS)]
            # Leeway is for rows that no point of a grid satisfies. It makes costs too hopeful.
            precision = precision._replace(leeway=0) if second else precision
            length = min(seconds / lead, 0.7 * seconds_left(whole))
            done = self._round(number, precision, length, needed=not number and not continuous)
            if done and answers.best is second:
                # The grid may be all that keeps the least violated state from being a solution.
                for near_miss in list(whole.progress.near_misses.values()):
                    done.hand_over(near_miss(), promising=True)
            refiner.finish_polishing(seconds / 10)
            if number:
                wins = (second is not first or continuous) - (answers.best is not second)
                lead = min(max(lead * 1.7**wins, 0.3), 3)

    def _round(
        self, number: int, precision: Precision, seconds: float | None, needed: bool
    ) -> Round | None:
        """None if its numbers are too large for integers, unless the round is `needed`."""
        whole, answers = self._whole, self._answers
        whole.progress.near_misses.clear()
        try:
            with timed(whole.progress, "building", "init_time"):
                surrogate = Surrogate(whole.model, answers.order, precision, answers.worthwhile)
            whole.progress.log(f"floats: {'exact' if surrogate.exact else precision}")
            if seconds is None:
                seconds = self._seconds if surrogate.curved else math.inf
            turn = Round(answers, self._refiner, surrogate, number, seconds)
            self._solve(turn)
        except VcblsError as error:
            if needed:
                raise
            whole.progress.log(f"floats: doing without a round: {error}")
            return None
        finally:
            charge(whole, Stopwatch(whole), _ROUND_STEPS * bool(number))
        turn.flush()
        return turn
