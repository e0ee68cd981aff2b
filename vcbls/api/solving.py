"""Solving from Python. The search has a thread of its own, so that it can be left at any time."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from numbers import Integral, Real
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

import numpy as np

from vcbls.api import pictures, plots
from vcbls.api.display import Displayed, Table
from vcbls.api.model import Model
from vcbls.api.violations import Violations
from vcbls.errors import VcblsError
from vcbls.flatzinc.syntax import shorten
from vcbls.model.model import Value, Var
from vcbls.search.protocol import (
    Device,
    Options,
    Plan,
    Progress,
    Search,
    Status,
    available_cores,
    goal_statistics,
)
from vcbls.search.run import run

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

    from vcbls.api.trees import State

_TICK = 0.01  # seconds
_GRACE = 0.5  # for a search that was told to stop to hand in its last solution


class Point(NamedTuple):
    """An improvement. The objective is None before the first solution, and if there is none."""

    seconds: float
    violation: int
    objective: float | None


class Solution(Displayed, Mapping[str, Any]):
    """Checked values by name: Python values for scalars, and NumPy arrays of them for arrays."""

    def __init__(self, model: Model, values: list[Value], objective: float | None) -> None:
        self._source, self._names, self._values = model._source, model._names, values
        self.objective = objective
        self.goals = model._flat.goal_values(values)

    def __getitem__(self, name: str) -> Any:
        return self._names.value(name, self._values)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names.declared)

    def __len__(self) -> int:
        return len(self._names.declared)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Solution) and self._values == other._values

    def plot(self, x: ArrayLike | None = None, y: ArrayLike | None = None) -> Figure:
        """A map of its routes, with the nodes at `x` and `y`, or a Gantt chart of its schedule."""
        return pictures.draw(self._source, self._values, self._title, x, y)

    @property
    def _title(self) -> str:
        return "Solution" + f" with objective {self.objective}" * (self.objective is not None)

    def _tables(self) -> list[Table]:
        return [Table(self._title, [(shorten(name), value) for name, value in self.items()])]


class Result(Displayed):
    """How a run ended. `result[name]` reads its best, or last, solution."""

    def __init__(
        self,
        status: Status,
        solution: Solution | None,
        progress: Progress,
        interrupted: bool,
        model: Model | None = None,
    ) -> None:
        self.status = status
        self.solution = solution
        self.objective = None if solution is None else solution.objective
        self.interrupted = interrupted
        self.goals = () if solution is None else solution.goals
        self.statistics = progress.statistics() | goal_statistics(self.goals)
        self.trace = [Point(*point) for point in list(progress.trace)]
        self._model, self._near_misses = model, list(progress.near_misses.values())

    @cached_property
    def least_violated(self) -> State | None:
        """If there is no solution, the state that came nearest to one.

        It is also None if the model has no state at all, as when a domain is empty or it has
        floats. Asking for it builds an engine.
        """
        if self.solution is not None or self._model is None or self._model._flat.has_floats:
            return None
        from vcbls.api.searches import least_violated

        with self._model._glossary.rewording():
            return least_violated(self._model._source, self._near_misses, self.status != "unknown")

    def violations(self) -> Violations:
        """The constraints that `least_violated` breaks, worst first."""
        return Violations() if self.least_violated is None else self.least_violated.violations()

    def __getitem__(self, name: str) -> Any:
        if self.solution is None:
            raise VcblsError(f"the run has no solution: its status is {self.status}")
        return self.solution[name]

    def plot(self) -> Figure:
        """The least violation and the best objective over time."""
        return plots.progress(self.trace)

    def _tables(self) -> list[Table]:
        title = f"Status: {self.status}" + " (interrupted)" * self.interrupted
        solution = [] if self.solution is None else self.solution._tables()
        return [Table(title, list(self.statistics.items())), *solution]


def solve(
    model: Model,
    *,
    time_limit: float | None = None,
    seed: int = 0,
    on_solution: Callable[[Solution], object] | None = None,
    start: Mapping[str, Any] | State | None = None,
    solutions: int | None = 1,
    iterations: int | None = None,
    workers: int = 1,
    search: Search = "portfolio",
    plan: Plan = "auto",
    device: Device = "auto",
    one_way: bool = True,
    implicit: bool = True,
    cluster: str | None = None,
) -> Result:
    """Searches until a limit, a proof or an interrupt, and returns the best solution so far.

    `time_limit` is in seconds, and leaves out the time to compile. `on_solution` is called in the
    caller's thread with each solution, and ends the run by returning True. `start` gives a `State`,
    or values by name, to start from. The rest are the options of the command line.
    """
    if not isinstance(model, Model):
        raise VcblsError(f"solve needs a model from vcbls.load, not a {type(model).__name__}")
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
        raise VcblsError(f"time_limit must be a number of seconds, not {time_limit!r}")
    if on_solution is not None and not callable(on_solution):
        raise VcblsError(f"on_solution must be a function, not a {type(on_solution).__name__}")
    options = Options(
        deadline=None if time_limit is None else time.monotonic() + time_limit,
        compile_untimed=True,
        seed=_integer("seed", seed, -(1 << 63)) % (1 << 64),
        workers=_integer("workers", workers, 0) or available_cores(),
        iterations=None if iterations is None else _integer("iterations", iterations, 1),
        solutions=None if solutions is None else _integer("solutions", solutions, 1),
        search=_choice("search", search, Search),
        plan=_choice("plan", plan, Plan),
        device=_choice("device", device, Device),
        one_way=one_way,
        implicit=implicit,
        cluster=cluster,
        start=None if start is None else _assignment(model, start),
    )
    return _Run(model, options, on_solution).result()


class _Run:
    def __init__(
        self, model: Model, options: Options, on_solution: Callable[[Solution], object] | None
    ) -> None:
        self.model, self.options, self.on_solution = model, options, on_solution
        self.progress = Progress(on_solution=self.post)
        self.inbox: SimpleQueue[Solution] = SimpleQueue()
        self.best: Solution | None = None
        self.error: BaseException | None = None
        self.done = threading.Event()

    def post(self, values: list[Value], objective: float | None) -> None:
        self.best = Solution(self.model, values, objective)
        if self.on_solution:
            self.inbox.put(self.best)

    def work(self) -> None:
        try:
            run(self.model._flat, self.options, self.progress)
        except BaseException as error:
            self.error = error
        finally:
            self.done.set()

    def result(self) -> Result:
        interrupted = False
        try:
            # No daemon: Python may crash if it exits while a thread is inside the compiler.
            threading.Thread(target=self.work, name="vcbls").start()
            self.watch()
        except KeyboardInterrupt:
            interrupted = True
        finally:
            self.progress.stop.set()
        done = self.done.wait(_GRACE)
        best = self.best
        while not interrupted and self.on_solution and not self.inbox.empty():
            self.call_back()
        if self.error:
            with self.model._glossary.rewording():
                raise self.error
        # A proof counts only once the run has returned, and so has delivered its solutions.
        status = self.progress.status if done else "unknown" if best is None else "solution"
        return Result(status, best, self.progress, interrupted, self.model)

    def watch(self) -> None:
        options, progress, before = self.options, self.progress, time.monotonic()
        while not self.done.is_set() and not progress.stop.is_set():
            self.call_back()
            now = time.monotonic()
            if options.deadline is not None and progress.stage == "compiling":
                # The search reads its deadline afresh each time. Only we may move it.
                object.__setattr__(options, "deadline", options.deadline + now - before)
            elif options.deadline is not None and now > options.deadline:
                return
            before = now

    def call_back(self) -> None:
        """Waits a tick for a solution."""
        try:
            solution = self.inbox.get(timeout=_TICK)
        except Empty:
            return
        answer = self.on_solution and self.on_solution(solution)
        if answer is True or answer is np.True_:
            self.on_solution = None
            self.progress.stop.set()


def _assignment(model: Model, start: Any) -> dict[Var, Value]:
    if not hasattr(start, "_engine") or not hasattr(start, "to_dict"):  # `State` would import JAX
        return model._names.assignment(start)
    inputs, engine = start._on_host("solve"), start._engine
    if engine._source.model is not model._flat:
        return model._names.assignment(start.to_dict())
    # In a state that is no solution, a defined variable may lie outside its domain.
    pairs = zip(model._flat.variables, engine._values(inputs), strict=True)
    return {var: value for var, value in pairs if var.kind == "set" or value in var.domain}


def _integer(name: str, value: Any, least: int) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise VcblsError(f"{name} must be an integer of at least {least}, not {value!r}")
    return int(value)


def _choice(name: str, value: Any, choices: Any) -> Any:
    if value not in get_args(choices):
        raise VcblsError(f"{name} must be one of {', '.join(get_args(choices))}, not {value!r}")
    return value
