"""The shortcuts for a schedule that has only machines and precedences."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from vcbls.api.scoring.views import View
from vcbls.engine.levels import lay_out
from vcbls.engine.wide import pruning
from vcbls.graph.graph import Graph, Ints
from vcbls.kernels.arrays import far
from vcbls.kernels.schedules.orders import Lines
from vcbls.kernels.schedules.tables import Project, Traits
from vcbls.kernels.wide.levels import Levels
from vcbls.structures.schedules.problem import Problem

_WIDEST = 8  # arcs into a task, and machines that it holds


def lines_of(project: Project, traits: Traits, problem: Problem) -> Lines | None:
    other = traits.pools, traits.setups, traits.calendars, traits.boxes, traits.modal_lags
    if not traits.lines or traits.cyclic or any(other):
        return None
    options, uses = len(problem.lo), project.uses
    arcs, real_arcs = _rows(project.tasks.arcs[: problem.tasks + 1])
    held, real_uses = _rows(project.options.lines[: options + 1])
    if max(arcs.shape[1], held.shape[1]) > _WIDEST:
        return None
    lo, lag = project.options.lo[:options], project.arcs.lag[arcs]
    begin, end = uses.offset[held], (uses.offset + uses.length)[held]
    reach = abs(lo).max() + sum(abs(x).sum(dtype=float) for x in (lag, begin, end))
    dtype = np.int32 if reach < far(np.int32) / 2 else np.int64
    if reach >= far(dtype) / 2:
        return None
    lag, end = np.where(real_arcs, lag, -far(dtype)), np.where(real_uses, end, -far(dtype))
    begin = np.where(real_uses, begin, far(dtype))
    columns = (
        lo,
        project.arcs.tail[arcs] * real_arcs,
        lag,
        uses.holder[held] * real_uses,
        begin,
        end,
    )
    return Lines(*(column.astype(dtype) for column in columns))


def _rows(begins: Ints) -> tuple[Ints, Any]:
    """[rows, width] the entries of each row, and which are no padding."""
    entries = begins[:-1, None] + np.arange(np.diff(begins).max(initial=0))
    real = entries < begins[1:, None]
    return entries * real, real


def pruned(
    graph: Graph, lines: Lines, problem: Problem, times: View, leads: NDArray[np.bool_]
) -> tuple[Levels, NDArray[np.bool_]] | None:
    """The graph less the rows that a sweep keeps true, and [inputs] the starts which those read.

    That holds while no start has to be cut back into its domain. In a list, a task comes after
    those that lead to it, by `leads` [tasks, tasks].
    """
    tasks, option, padding = np.arange(problem.tasks), problem.first[:-1], far(lines.lo.dtype)
    item = np.full(graph.inputs, -1)
    for task, own in reversed(list(enumerate(times.input.tolist()))):
        if own >= 0:
            lo, domain = lines.lo[option[task] : problem.first[task + 1]], graph.domains[own]
            item[own] = -1 if domain.has_holes or lo.min() < domain.lo else task
    least, apart = np.full((2, problem.tasks, problem.tasks), pruning.UNKNOWN)
    for tail, lag in zip(lines.tail.T, lines.lag.T, strict=True):
        kept = (lag > -padding) & leads[tail, tasks] & (tail != tasks)
        np.maximum.at(least, (tasks[kept], tail[kept]), lag[kept])
    line, begin, end = (x[option].T.astype(np.int64) for x in lines[3:])
    real = (begin < padding) & (np.diff(problem.first) == 1)
    for a, b in np.ndindex(len(line), len(line)):
        shared = real[a, :, None] & real[b] & (line[a, :, None] == line[b])
        apart = np.where(shared, np.maximum(apart, end[b] - begin[a, :, None]), apart)
    rest = pruning.pruned(graph, pruning.Distances(item, least, apart))
    return (lay_out(rest), item >= 0) if 2 * rest.nodes < graph.nodes else None
