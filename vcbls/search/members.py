"""The settings that make one member of the portfolio."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Member:
    picks: int = 3  # inputs that a step draws from those to blame
    width: int = 16  # the most lanes that one of them gets
    unfocused: float = 0.2  # share of the objective's steps that draw any input instead
    plateau: float = 0.3  # chance of making a move that neither gains nor loses
    tenure: float = 0  # mean number of moves for which an input that moved is tabu
    chain: float = 0  # chance of starting a chain where no single move gains
    chain_depth: int = 4
    decay: float = 0.02  # growth of the increment, once every violated row has had one
    damping: float = 0.5  # a row's increment is divided by its violation to this power
    goal_rate: float = 1  # the objective's increment, relative to a row's
    goal_infeasible: float = 1  # a factor on that while some row is violated
    pull: float = 0.01  # how much the objective counts once it is better than the best known
    uphill: float = 0  # annealing: share of steps that go uphill when a run starts
    uphill_end: float = 0.001  # and when it ends
