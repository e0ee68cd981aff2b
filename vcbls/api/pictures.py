"""Pictures of an assignment: a map of its routes, or a Gantt chart of its schedule."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from vcbls.api.plots import pyplot
from vcbls.api.source import Source
from vcbls.errors import VcblsError
from vcbls.graph.graph import Ints
from vcbls.model.model import Value, Var
from vcbls.search.formulation import by_variable
from vcbls.structures.routes.recognition.tours import Tour
from vcbls.structures.routes.routing import Routing
from vcbls.structures.schedules.problem import Problem, Resource, Schedule
from vcbls.structures.schedules.scheduling import Scheduling

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LABELS = 60
_MOST_LOADS = 6  # panels
_Bar = tuple[int, int, int, int]  # row, task, begin and length


def draw(source: Source, values: Sequence[Value], title: str, x: Any, y: Any) -> Figure:
    """`values` are those of the original model's variables."""
    given, surrogate = by_variable(source.model, values), source.surrogate
    known = source.simplified.project(surrogate.start(given) if surrogate else given)
    # A chart would show the surrogate's units of time, and not the model's.
    placed = x is not None or y is not None or surrogate is not None
    routing, scheduling = source.routing, None if placed else source.scheduling
    if routing and not (scheduling and scheduling.remainder.size < routing.remainder.size):
        return _map(routing, known, title, x, y)
    if scheduling:
        return _schedule(scheduling, known, title, source)
    wanted = "routes" if placed else "routes or a schedule"
    raise VcblsError(f"plot draws {wanted}, and model.explain() finds none in this model")


def _map(routing: Routing, known: Mapping[Var, int], title: str, x: Any, y: Any) -> Figure:
    problem, stated = routing.problem, routing.statement
    routes = routing.adopt(known)
    if isinstance(stated, Tour):
        size, place, first = stated.size, problem.site, stated.views[0][0].first
    else:  # a list may begin or end at a fixed value, which is then the one that no position takes
        first, names = int(stated.values.min()), routing.names
        fixed = not stated.cyclic and problem.cost[problem.starts.start, : problem.customers].any()
        gaps = np.setdiff1d(np.arange(first, stated.values.max()), stated.values)
        depot = gaps[0] if len(gaps) else first - 1 if first in (1, 2) else stated.values.max() + 1
        names = np.where(problem.site >= 0, names, depot if fixed else names[0])
        first = int(names.min())
        size, place = int(names.max()) - first + 1, names - first
        place[(problem.site < 0) & (not fixed)] = -1
    if x is None and y is None:
        points = _embedded(routing)
    else:
        try:
            points = np.array([x, y], float).T
        except (TypeError, ValueError):
            points = np.zeros(0)
        if points.shape != (size, 2):
            raise VcblsError(f"x and y must each have a number for each of the {size} nodes")
        points = points[place]
    figure, ax = pyplot().subplots(figsize=(6.6, 6.2), layout="constrained")
    paths = [[k for k in path if place[k] >= 0] for path in problem.paths(routes) if len(path) > 2]
    for colour, path in zip(_colours(len(paths)), paths, strict=False):
        # Among many routes, the legs from and to the depot would hide the rest.
        ax.plot(*points[path].T, color=colour, linewidth=1, alpha=0.35 if len(paths) > 8 else 1)
        stops = [k for k in path if k < problem.customers]
        ax.plot(*points[stops].T, color=colour, linewidth=1.5, marker="o", markersize=4)
    if skipped := sorted(set(range(problem.customers)).difference(*routes)):
        ax.plot(*points[skipped].T, "x", color="0.4", label="not visited")
    if depots := [k for path in paths for k in path if k >= problem.customers]:
        ax.plot(
            *points[depots].T, "s", color="black", label="depot" if problem.routes > 1 else "start"
        )
    for node in range(problem.customers if problem.customers <= _MOST_LABELS else 0):
        text = str(place[node] + first)
        ax.annotate(text, points[node], (3, 3), textcoords="offset points", fontsize="x-small")
    if skipped or depots:
        ax.legend(fontsize="small")
    ax.set_aspect("equal", "datalim")
    if x is None:
        ax.set(xticks=[], yticks=[], xlabel="positions are estimated from the costs of the arcs")
    count = f"; {len(paths)} of {problem.routes} routes" * (problem.routes > 1)
    ax.set_title(title + count, fontsize="medium")
    return figure  # type: ignore[no-any-return]


def _embedded(routing: Routing) -> Any:
    """[nodes, 2] points whose distances are near the costs, by classical scaling."""
    problem = routing.problem
    cost = problem.cost if problem.cost.any() or problem.hint is None else problem.hint
    apart = np.where(problem.allowed, np.abs(cost), np.inf)
    apart = np.minimum(apart, apart.T)
    np.fill_diagonal(apart, 0)
    for row in np.flatnonzero(np.isinf(apart).any(1)):  # a forbidden arc is as long as a detour
        missing = np.isinf(apart[row])
        apart[row, missing] = (apart[missing] + apart[row]).min(1)
    apart[np.isinf(apart)] = apart[np.isfinite(apart)].max()
    squares = np.minimum(apart, apart.T) ** 2
    centred = squares - squares.mean(0) - squares.mean(1)[:, None] + squares.mean()
    scales, axes = np.linalg.eigh(-centred / 2)
    if scales[-2] <= 1e-9:
        turn = 2 * np.pi * problem.site / (problem.site.max() + 1)
        return np.stack([np.cos(turn), np.sin(turn)], 1)
    points = axes[:, :-3:-1] * np.sqrt(scales[:-3:-1])
    # Copies of one depot are no arc apart, but have the same costs to and from the customers.
    depots, near = np.arange(problem.customers, problem.nodes), apart[:, : problem.customers]
    for depot in depots:
        alike = (near[depots] == near[depot]).mean(1) > 0.5
        alike |= (problem.site[depots] == problem.site[depot]) & (problem.site[depot] >= 0)
        points[depots[alike]] = points[depots[alike]].mean(0)
    return points


def _schedule(
    scheduling: Scheduling, known: Mapping[Var, int], title: str, source: Source
) -> Figure:
    problem = scheduling.problem
    schedule = scheduling.adopt(known, np.random.default_rng(0))
    starts = dict(enumerate(scheduling.times))
    starts.update((k, x) for k, x, idle in scheduling.stand_ins if known.get(x, idle) != idle)
    names = [source.glossary.name(var).rpartition("[")[2].rstrip("]") for var in starts.values()]
    names = [name if len(name) < 8 and problem.tasks <= _MOST_LABELS else "" for name in names]
    if problem.sheet is not None:
        return _boxes(problem, schedule, names, title)
    option = set((problem.first[:-1] + schedule.mode).tolist())

    def held(resource: Resource) -> list[tuple[int, int, int, int]]:
        """Each task, begin, length and need."""
        uses = [(int(problem.task_of[u.option]), u) for u in resource.uses if u.option in option]
        return [(t, int(schedule.start[t]) + u.offset, u.length, u.need) for t, u in uses]

    machines = [resource for resource in problem.resources if resource.unary]
    pools = [resource for resource in problem.resources if not resource.unary][:_MOST_LOADS]
    bars = [(row, *use[:3]) for row, machine in enumerate(machines) for use in held(machine)]
    bars += _stacked(problem, schedule, {bar[1] for bar in bars}, len(machines))
    rows = max(len(machines), 1 + max((bar[0] for bar in bars), default=0))
    heights = [np.clip(0.32 * rows, 1.5, 6), *[0.8] * len(pools)]
    figure, axes = pyplot().subplots(
        len(heights),
        sharex=True,
        squeeze=False,
        figsize=(9, sum(heights) + 1),
        height_ratios=heights,
        layout="constrained",
    )
    ax, job = axes[0, 0], _jobs(problem)
    row, task, begin, length = np.array(bars, np.int64).reshape(-1, 4).T
    colours, span = _colours(job.max() + 1), max(np.ptp(np.r_[begin, begin + length, 0]), 1)
    ax.barh(row, length, 0.8, begin, color=colours[job[task]], edgecolor="0.2", linewidth=0.4)
    for own_row, own, start, size in bars:
        if size > span * 0.009 * len(names[own]):
            ax.text(
                start + size / 2, own_row, names[own], ha="center", va="center", fontsize="x-small"
            )
    for k, machine in enumerate(machines):
        for since, until, _ in machine.reserved:
            ax.barh(k, until - since, 0.8, since, color="0.85", hatch="//")
    ax.set_yticks(range(len(machines)), [str(k + 1) for k in range(len(machines))])
    ax.set(ylabel="machine" if machines else "tasks", ylim=(rows - 0.4, -0.6))
    ax.set_xlim(min(begin.min(initial=0), 0), (begin + length).max(initial=1) + span / 100)
    ax.set_title(title, fontsize="medium")
    for k, (panel, pool) in enumerate(zip(axes[1:, 0], pools, strict=True), 1):
        loads = [(a, a + size, need) for _, a, size, need in held(pool)] + pool.reserved
        times = np.unique([0, *(time for load in loads for time in load[:2])])
        load = sum((need * ((a <= times) & (times < b)) for a, b, need in loads), 0 * times)
        panel.fill_between(times, load, step="post", alpha=0.7)
        panel.axhline(pool.capacity, color="firebrick", linewidth=1)
        panel.set(ylabel=f"load {k}", ylim=(0, 1.1 * max(load.max(), pool.capacity)))
    axes[-1, 0].set_xlabel("time")
    return figure  # type: ignore[no-any-return]


def _stacked(problem: Problem, schedule: Schedule, shown: set[int], first: int) -> list[_Bar]:
    """The tasks that are on no machine, each in the first row that is free."""
    span, bars, ends = problem.span[problem.first[:-1] + schedule.mode], [], list[int]()
    for task in np.argsort(schedule.start, kind="stable").tolist():
        if task not in shown and span[task]:
            begin = int(schedule.start[task])
            row = next((k for k, end in enumerate(ends) if end <= begin), len(ends))
            ends[row : row + 1] = [begin + int(span[task])]
            bars.append((first + row, task, begin, int(span[task])))
    return bars


def _jobs(problem: Problem) -> Ints:
    """[tasks] a number shared by those that precedences join, unless that is nearly all."""
    job = np.arange(problem.tasks)
    for tail, head, _ in problem.arcs:
        if problem.span[problem.options(tail)].any() and problem.span[problem.options(head)].any():
            job[job == job[head]] = job[tail]
    numbers = np.unique(job, return_inverse=True)[1]
    return numbers if np.bincount(numbers).max() < 0.9 * problem.tasks else np.arange(problem.tasks)


def _boxes(problem: Problem, schedule: Schedule, names: list[str], title: str) -> Figure:
    assert problem.sheet is not None
    along, across, length, breadth = problem.sheet
    own = problem.first[along] + schedule.mode[along]
    x, y, length, breadth = schedule.start[along], schedule.start[across], length[own], breadth[own]
    figure, ax = pyplot().subplots(figsize=(6.6, 5), layout="constrained")
    ax.bar(x, breadth, length, y, align="edge", color=_colours(len(x)), edgecolor="0.2")
    for task, *middle in zip(along, x + length / 2, y + breadth / 2, strict=True):
        ax.text(*middle, names[task], ha="center", va="center", fontsize="x-small")
    ax.set_aspect("equal")
    ax.set_title(title, fontsize="medium")
    return figure  # type: ignore[no-any-return]


def _colours(count: int) -> Any:
    """[count, 4] the strong ones first."""
    palette = pyplot().get_cmap("tab20")(np.r_[0:20:2, 1:20:2])
    return palette[np.arange(count) % len(palette)]
