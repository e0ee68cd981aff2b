"""Sharing time among searches that take short turns, by what each has gained for its time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

_BY_GAINS = 0.8  # the most of the time that recent gains decide
_WARM_SECONDS = 0.5  # a gain tells who is better only once the first search has had this long


class Shares:
    """Stride scheduling: the search that is least ahead of its share comes next."""

    def __init__(self, count: int) -> None:
        self.elapsed = 0.0
        self._ahead = np.zeros(count)  # [searches] time had, over the share
        self._gains, self._seconds = np.zeros(count), np.full(count, 1e-3)  # both fade
        self._credit = np.zeros(count)  # [searches] for the last few gains, however long ago
        self._last_gain = self._first_had = 0.0
        self._shares = np.ones(count)

    def next(self, priors: Sequence[float]) -> int:
        """Priors decide while nothing gains. A search whose prior is 0 does not run."""
        weights = np.array(priors) * (1 + 2 * self._credit)
        rates = self._gains / self._seconds * (weights > 0)
        # As the gains fade to a small part of the last one, the priors take over again.
        doubt = 0.3 * self._last_gain / self._seconds.sum() + 1e-12
        by_gains = _BY_GAINS * rates / (rates.sum() + doubt)
        self._shares = by_gains + (1 - by_gains.sum()) * weights / weights.sum()
        chosen = int(np.where(weights > 0, self._ahead, np.inf).argmin())
        self._ahead = np.maximum(self._ahead, self._ahead[chosen])
        return chosen

    def record(self, search: int, seconds: float, gain: int) -> None:
        self.elapsed += seconds
        self._ahead[search] += seconds / self._shares[search]
        # The memory grows with the run, whose first gains are by far the largest.
        fading = 0.5 ** (seconds / (0.2 + self.elapsed / 6))
        self._gains *= fading
        self._seconds *= fading
        # A gain counts by its square root, so that one lucky leap does not decide the rest.
        self._gains[search] += gain**0.5
        self._seconds[search] += seconds
        self._first_had += seconds * (search == 0)
        if gain:
            self._last_gain = gain**0.5
            if search == 0 or self._first_had > _WARM_SECONDS:
                self._credit *= 0.6
                self._credit[search] += 0.4
