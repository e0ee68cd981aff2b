"""The members of the portfolio: how to read the model, how to start, and how to walk.

No one setting suits every model, so members are drawn at random, and those that do well on the
instance at hand are drawn again with small changes. The lists of choices come from short runs of
random members on the MiniZinc Challenge models; a value that is listed twice is twice as likely.
"""

from __future__ import annotations

import random
from dataclasses import dataclass, fields, replace
from typing import Any, Literal


@dataclass(frozen=True)
class Member:
    reading: str = "default"  # a key of READINGS
    demanding: bool = False  # simplify the model again, asking for better than the best known
    start: Literal["low", "random", "high", "propagated"] = "low"  # unless it starts from the pool
    picks: int = 4  # inputs that a step draws from those to blame
    width: int = 16  # the most lanes that one of them gets
    unfocused: float = 0.3  # share of the objective's steps that draw any input instead
    plateau: float = 0.3  # chance of making a move that neither gains nor loses
    force: float = 0  # chance of making the best move even if it loses; 1 is tabu search
    tenure: float = 1  # mean number of moves for which an input that moved is tabu
    chain: float = 0.1  # chance of starting a chain where no single move gains
    chain_depth: int = 3
    decay: float = 0.002  # growth of the increment, once every violated row has had one
    damping: float = 0.5  # a row's increment is divided by its violation to this power
    goal_rate: float = 1  # the objective's increment, relative to a row's
    goal_infeasible: float = 1  # a factor on that while some row is violated
    pull: float = 0.3  # how much the objective counts once it is better than the best known
    uphill: float = 0  # annealing: share of steps that go uphill at first; 0 for no heat
    uphill_end: float = 0.002  # and at last

    def __str__(self) -> str:
        usual = Member()
        names = [field.name for field in fields(self)]
        changed = [name for name in names if getattr(self, name) != getattr(usual, name)]
        return " ".join(f"{name}={getattr(self, name)}" for name in changed) or "default"


READINGS: dict[str, dict[str, Any]] = {
    "default": {},
    "soft": {"implicit": False},
    "loose": {"tighten": False},
    "flat": {"graded": False},
    "decoders": {"decoders": True},
    "decisions": {"keep_decisions": True, "define_sums": False},
    "pushing": {"precedences": True},
    "plain": {"define_sums": False, "implicit": False, "tighten": False, "cases": False},
}
"""Changes to the classification's `Policy`. None undoes an ablation that the user asked for."""

OPENING = (
    Member(),
    Member(uphill=0.2, decay=0, goal_rate=0.1, goal_infeasible=0, pull=1, tenure=0, start="random"),
    Member(picks=8, width=8, chain=1, chain_depth=4, decay=0.02, damping=0, start="propagated"),
    Member(reading="plain", picks=8, width=8, chain=0.5, chain_depth=12, pull=0.01),
)
"""The first members of every run: weighted, annealing, compound, and without structure."""

CHOICES: dict[str, tuple[Any, ...]] = {
    "reading": ("default", "default", "default", *READINGS),
    "demanding": (False, False, True),
    "start": ("low", "low", "low", "random", "random", "high", "propagated", "propagated"),
    "picks": (1, 2, 4, 4, 8, 8, 16, 16),
    "width": (4, 8, 8, 16, 16, 32),
    "unfocused": (0, 0.3, 0.3, 0.9),
    "plateau": (0, 0.3, 0.3, 1),
    "force": (0, 0, 0, 0, 0, 0.01, 0.1, 1),
    "tenure": (0, 0, 1, 1, 3, 8),
    "chain": (0, 0, 0.1, 0.1, 0.5, 1),
    "chain_depth": (2, 2, 4, 12, 30),
    "decay": (0, 0.0003, 0.002, 0.002, 0.02, 0.1),
    "damping": (0, 0.5, 1),
    "goal_rate": (0.03, 0.3, 1, 3),
    "goal_infeasible": (0, 0.1, 1),
    "pull": (0.01, 0.3, 1),
    "uphill": (0, 0, 0, 0.03, 0.1, 0.3),
    "uphill_end": (0.0005, 0.003, 0.02),
}


def draw(rng: random.Random) -> Member:
    return Member(**{name: rng.choice(values) for name, values in CHOICES.items()})


def mutate(member: Member, rng: random.Random) -> Member:
    names = rng.sample(list(CHOICES), rng.choice((0, 1, 2, 3, 5)))
    return replace(member, **{name: rng.choice(CHOICES[name]) for name in names})
