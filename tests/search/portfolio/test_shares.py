import pytest

from vcbls.search.portfolio.shares import Shares


def times(priors, gain, turns=600):
    shares, had = Shares(len(priors)), [0.0] * len(priors)
    for _ in range(turns):
        search = shares.next(priors)
        seconds = 0.05 * (search + 1)
        shares.record(search, seconds, gain(search, shares.elapsed))
        had[search] += seconds
    return [each / shares.elapsed for each in had]


def test_without_gains_the_priors_decide():
    assert times([3, 1, 0], lambda *_: 0) == pytest.approx([0.75, 0.25, 0], abs=0.01)


@pytest.mark.parametrize("best", range(3))
def test_the_search_that_gains_has_most_of_the_time_but_not_all(best):
    had = times([1, 1, 1], lambda search, _: 5 * (search == best))
    assert had[best] > 0.8 and min(had) > 0.02


def test_large_gains_at_the_start_do_not_outweigh_small_ones_later():
    had = times([1, 1], lambda search, now: 10**4 * (now < 1) if search == 0 else 1)
    assert had[1] > 0.6
