from types import SimpleNamespace

import pytest

from vcbls.search.portfolio.rounds import take_turns


class Run:
    """Stands in for the incumbent, with a clock that only turns move on."""

    def __init__(self, seconds):
        self.left, self.cost, self.options = seconds, 0, SimpleNamespace(iterations=None)

    def over(self):
        return self.left <= 1e-9

    def time_left(self):
        return self.left


class Search:
    hopeful = False

    def __init__(self, run, merit, improves, ample=0, sufficient=False):
        self.run, self.merit, self.improves, self.turns = run, merit, improves, []
        self.ample, self.sufficient = ample, sufficient

    def turn(self, seconds):
        self.turns.append(seconds)
        self.run.left -= seconds
        return seconds, self.improves


@pytest.mark.parametrize("seconds", [1, 30, 3000])
@pytest.mark.parametrize("merits", [(1, 0.3), (0.2, 1)])
def test_time_goes_to_the_search_that_improves(seconds, merits):
    run = Run(seconds)
    good, poor = Search(run, merits[0], True), Search(run, merits[1], False)
    take_turns([good, poor], run)
    assert sum(good.turns) > 0.8 * seconds and poor.turns
    assert run.left == pytest.approx(0, abs=1e-6)


def test_a_sufficient_structure_cools_once_over_all_of_a_short_run():
    run = Run(30)
    structure, walks = Search(run, 1, True, ample=1000, sufficient=True), Search(run, 0.3, False)
    take_turns([structure, walks], run)
    assert len(structure.turns) == 2 and not walks.turns


def test_a_sufficient_structure_that_gains_nothing_gives_way():
    run = Run(30)
    structure, walks = Search(run, 1, False, ample=1000, sufficient=True), Search(run, 0.3, True)
    take_turns([structure, walks], run)
    assert sum(walks.turns) > 24


def test_a_search_that_may_end_the_run_is_not_kept_waiting():
    run = Run(30)
    structure, prover = Search(run, 1, True, ample=1000, sufficient=True), Search(run, 0.3, False)
    prover.hopeful = True
    take_turns([structure, prover], run)
    assert sum(prover.turns) > 10


def test_an_unlikely_search_is_tried_late_while_the_leader_gains():
    run = Run(30)
    leader, unlikely = Search(run, 1, True), Search(run, 0.2, False)
    unlikely.turn = lambda seconds: (unlikely.turns.append(run.left), (0, False))[1]
    take_turns([unlikely, leader], run)
    assert 15 < unlikely.turns[0] < 25
