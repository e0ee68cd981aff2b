"""Plots of progress over time. Importing this needs matplotlib."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from vcbls.compare.results import Run
from vcbls.compare.tables import best_costs, group, outcome, primal_gap

_DASHES = ("-", "--", "-.", ":")


def write_plots(runs: Sequence[Run], folder: Path) -> None:
    """Writes the mean gap over time, and the objective over time on each instance that has one."""
    folder.mkdir(exist_ok=True)
    solvers = list(group(runs, lambda run: run.solver))
    # Otherwise a name with dollar signs would be read as a formula.
    with matplotlib.rc_context({"text.parse_math": False}):
        if best_costs(runs):
            plot_gaps(runs, solvers).savefig(folder / "gap.png")
        for number, (name, own) in enumerate(group(runs, lambda run: run.instance).items(), 1):
            if any(run.cost is not None and run.sense != "satisfy" for run in own):
                stem = re.sub(r"[^A-Za-z0-9]+", "-", name)[:100]
                plot_objectives(own, solvers).savefig(folder / f"{number:03}-{stem}.png")


def plot_objectives(runs: Sequence[Run], solvers: list[str]) -> Figure:
    """The runs of one instance, a line for each. A dot marks the first solution."""
    figure, axes = _figure(runs, runs[0].instance)
    labels = {}
    for solver, own in group(runs, lambda run: run.solver).items():
        solved = [run for run in own if run.cost is not None]
        for run in solved:
            seconds, values = zip(*run.trace, strict=True)
            axes.step(
                [*seconds, max(seconds[-1], run.milliseconds / 1000)],
                [*map(float, values), float(values[-1])],
                where="post",
                marker="o",
                markevery=[0],
                **_style(solvers, solver),
            )
        shown = min(solved, key=lambda run: run.cost or 0) if solved else own[0]
        labels[solver] = f"{solver}: {outcome(shown)}"
    drawn = [value for run in runs if run.cost is not None for _, value in run.trace]
    # First solutions are often so poor that a linear axis would hide how the runs end.
    if 0 < 5 * min(drawn) < max(drawn):
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:,.10g}")
        axes.yaxis.set_minor_formatter("")
    better = "higher" if any(run.sense == "maximize" for run in runs) else "lower"
    axes.set_ylabel(f"Objective ({better} is better)")
    _legend(figure, solvers, labels)
    return figure


def plot_gaps(runs: Sequence[Run], solvers: list[str]) -> Figure:
    """Each solver's primal gap over time, averaged over the instances that any solver solved."""
    best = best_costs(runs)
    scored = [run for run in runs if run.instance in best]
    figure, axes = _figure(scored, f"All instances with a solution ({len(best)})")
    times = np.linspace(*axes.get_xlim(), 500)
    labels = {}
    for solver, own in group(scored, lambda run: run.solver).items():
        mean = np.mean([_gaps(run, best[run.instance], times) for run in own], axis=0)
        axes.step(times, mean, where="post", **_style(solvers, solver))
        labels[solver] = f"{solver}: {mean[-1]:.3f}"
    axes.set_ylim(-0.03, 1.03)
    axes.set_ylabel("Mean primal gap (0: best found, 1: none found)")
    _legend(figure, solvers, labels)
    return figure


def _gaps(run: Run, best: float, times: np.ndarray) -> np.ndarray:
    """[times] the gap of the run's latest solution."""
    trace = run.trace if run.cost is not None else []
    sign = -1 if run.sense == "maximize" else 1
    gaps = np.array([1.0, *(primal_gap(sign * value, best) for _, value in trace)])
    return gaps[np.searchsorted([seconds for seconds, _ in trace], times, side="right")]


def _figure(runs: Sequence[Run], title: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7, 4.8), dpi=120, layout="constrained")
    axes = figure.add_subplot(title=title, xlabel="Seconds since flattening ended")
    arrivals = [seconds for run in runs for seconds, _ in run.trace]
    end = max(runs[0].milliseconds / 1000, *arrivals)
    axes.set_xlim(-0.01 * end, end)
    axes.grid(alpha=0.3)
    return figure, axes


def _style(solvers: list[str], solver: str) -> dict[str, Any]:
    number = solvers.index(solver)
    return {"color": f"C{number % 10}", "linestyle": _DASHES[number % len(_DASHES)]}


def _legend(figure: Figure, solvers: list[str], labels: dict[str, str]) -> None:
    handles = [Line2D([], [], **_style(solvers, solver)) for solver in labels]
    figure.legend(handles, labels.values(), loc="outside lower center", ncols=2, frameon=False)
