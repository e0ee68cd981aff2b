"""What home and a worker tell each other. Clocks differ, so times travel as seconds from now."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import NamedTuple, TypeAlias

from vcbls.model.model import Constraint, Model, Value, Var
from vcbls.search.incumbent import Incumbent
from vcbls.search.protocol import Options, Status

Solve: TypeAlias = Callable[[Incumbent], None]

COUNTERS = ("iterations", "moves", "restarts")
CLOCKS = ("init_time", "jit_time", "solve_time")


class Job(NamedTuple):
    model: Model
    options: Options
    solve: Solve


@dataclass
class Order:
    """From home. Its solutions have been checked."""

    seconds: float
    compile_seconds: float
    stop: bool = False
    bound: int | None = None
    best: list[Value] | None = None  # if the worker has none as good
    pool: list[list[Value]] = field(default_factory=list)


@dataclass
class Report:
    """From a worker. Counters and clocks are totals, and the lists hold what is new."""

    stage: str
    totals: dict[str, float]
    solutions: list[list[Value]]
    pool: list[list[Value]]
    log: list[str]
    bound: int | None
    # While there is no solution: the least violation, its state and what that violates most.
    near_miss: tuple[int, list[Value], list[tuple[Constraint | Var, int]]] | None = None
    status: Status | None = None  # set in the last report, like the next three
    finished: bool = False  # the search had nothing more to find
    lapsed: bool = False  # it stopped since nobody seemed to wait for it
    refusal: str = ""  # why this worker cannot search the model


@cache
def fingerprint() -> str:
    """Of the source. Models travel as pickles and proofs are believed, so all must run the same."""
    digest, root = hashlib.sha256(), Path(__file__).parents[2]
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
        digest.update((root / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
