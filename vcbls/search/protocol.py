"""What a caller asks of a run, and what the run reports back. Importing this needs no JAX."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from vcbls.model.model import Constraint, Value, Var

Search: TypeAlias = Literal["portfolio", "tabu"]
Plan: TypeAlias = Literal["auto", "dense", "sparse"]
Device: TypeAlias = Literal["auto", "cpu", "gpu"]
Status: TypeAlias = Literal["unknown", "solution", "optimal", "all", "unsatisfiable"]


def available_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def goal_statistics(goals: tuple[float, ...]) -> dict[str, float]:
    return {f"goal{number}": value for number, value in enumerate(goals, 1)}


@dataclass(frozen=True)
class Options:
    deadline: float | None = None  # a value of `time.monotonic()`
    compile_untimed: bool = False  # the caller moves the deadline on while the run compiles
    seed: int = 0  # unsigned, of up to 64 bits
    workers: int = 1
    iterations: int | None = None  # stop after this many, so that the seed decides the result
    search: Search = "portfolio"
    plan: Plan = "auto"
    device: Device = "auto"
    one_way: bool = True
    implicit: bool = True
    solutions: int | None = 1  # distinct solutions of a satisfaction problem; None asks for all
    start: dict[Var, Value] | None = None
    free: bool = False  # no search follows the model's annotations
    cluster: str | None = None  # the address of a Dask scheduler, whose workers then search


@dataclass
class Progress:
    """The run writes these fields as it goes, and any thread may read them."""

    # Gets each checked solution and its objective: one call at a time, from any thread. Each
    # solution is strictly better than the last or, with no objective, distinct from all before.
    # With goals, better is meant lexicographically, and the objective is the first goal.
    on_solution: Callable[[list[Value], float | None], None] = lambda values, objective: None
    log: Callable[[str], None] = lambda message: None
    stop: threading.Event = field(default_factory=threading.Event)  # the caller sets it

    status: Status = "unknown"
    stage: str = "starting"  # what the run is doing, such as "compiling"
    violation: int | None = None  # the least so far
    # Seconds, violation and objective at each improvement.
    trace: list[tuple[float, int, float | None]] = field(default_factory=list)
    # The constraints and domains that were violated most, and by how much. Cheap, and free of JAX.
    most_violated: Callable[[], list[tuple[Constraint | Var, int]]] = list
    # Until there is a solution: the least violated state of each search, as the model's values.
    near_misses: dict[str, Callable[[], list[Value]]] = field(default_factory=dict)

    iterations: int = 0
    moves: int = 0  # valid moves scored; padding does not count
    restarts: int = 0
    init_time: float = 0.0  # seconds; the three times do not overlap
    jit_time: float = 0.0
    solve_time: float = 0.0
    objective_bound: float | None = None  # proved

    def statistics(self) -> dict[str, int | float]:
        """The counters and times, by their names in MiniZinc's statistics."""
        statistics = {
            "iterations": self.iterations,
            "moves": self.moves,
            "restarts": self.restarts,
            "initTime": self.init_time,
            "jitTime": self.jit_time,
            "solveTime": self.solve_time,
        }
        if self.objective_bound is not None:
            statistics["objectiveBound"] = self.objective_bound
        return statistics
