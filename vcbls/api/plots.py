"""The plots. They need matplotlib, which is imported only here and only when one is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vcbls.errors import VcblsError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TICKS = 20
_ADDS_VIOLATION = (0.93, 0.82, 0.42, 1.0)
_MOST_WRITTEN = 16  # a heat map with more rows or columns has no room for numbers


class Axis(NamedTuple):
    title: str
    ticks: Sequence[object]


def heat_map(
    totals: NDArray[Any],
    valid: NDArray[Any],
    worse: NDArray[Any],
    now: int,
    axes: Sequence[Axis],
    what: str,
    sense: int,
) -> Figure:
    """The arrays are [rows, columns]. `sense` is -1 if more is better, and else 1.

    The moves that are `worse` whatever their total are painted over.
    """
    height = np.clip(5.2 * totals.shape[0] / totals.shape[1], 2.4, 5.2)
    figure, ax = pyplot().subplots(figsize=(6.6, height), layout="constrained")
    change = np.ma.masked_array((totals.astype(object) - now).astype(float), ~valid)
    reach = max(np.abs(change[~worse].compressed()).max(initial=0), 1)
    colours = pyplot().get_cmap("RdBu_r" if sense > 0 else "RdBu").with_extremes(bad="0.75")
    image = ax.imshow(change, colours, vmin=-reach, vmax=reach, aspect="auto", interpolation="none")
    bar = figure.colorbar(image, label=f"change in {what} (blue is better)")
    bar.locator.set_params(integer=True)
    if worse.any():
        cover = np.where(worse[..., None], _ADDS_VIOLATION, 0)
        ax.imshow(cover, aspect="auto", interpolation="none")
    notes = ["grey: no valid move"] * (not valid.all()) + ["yellow: adds violation"] * bool(
        worse.any()
    )
    grey = "\n" * bool(notes) + "; ".join(notes)
    ax.set_title(f"{what.capitalize()} after each move; it is {now} now{grey}", fontsize="medium")
    for axis, (title, ticks) in zip((ax.yaxis, ax.xaxis), axes, strict=True):
        places = range(0, len(ticks), -(-len(ticks) // _MOST_TICKS))
        axis.set_ticks(places, [str(ticks[k]) for k in places], fontsize="small")
        axis.set_label_text(title, parse_math=False)
    if max(map(len, map(str, axes[1].ticks))) > 2:
        ax.tick_params("x", labelrotation=90)
    if max(totals.shape) <= _MOST_WRITTEN and np.abs(totals).max() < 1000:
        for row, column in np.argwhere(valid):
            dark = abs(change[row, column]) > 0.6 * reach and not worse[row, column]
            colour = "white" if dark else "black"
            text = str(totals[row, column])
            ax.text(column, row, text, ha="center", va="center", color=colour, fontsize="small")
    return figure  # type: ignore[no-any-return]


def progress(trace: Sequence[tuple[float, int, float | None]]) -> Figure:
    """A panel for the violation until it is 0, and one for the objective, where there are any."""
    if not trace:
        raise VcblsError("the run ended before it had a state, so there is nothing to plot")
    solved = next((k for k, point in enumerate(trace) if point[1] == 0), len(trace))
    objectives = [(seconds, value) for seconds, _, value in trace if value is not None]
    panels = {"best objective": objectives} if objectives else {}
    if solved or not objectives:
        panels = {"least violation": [point[:2] for point in trace[: solved + 1]], **panels}
    size = (6.6, 1.2 + 2 * len(panels))
    figure, axes = pyplot().subplots(
        len(panels), sharex=True, squeeze=False, figsize=size, layout="constrained"
    )
    for ax, (title, points) in zip(axes.flat, panels.items(), strict=True):
        ax.plot(*zip(*points, strict=True), marker=".", drawstyle="steps-post")
        ax.set_ylabel(title)
        ax.set_title(f"{title.capitalize()}: {points[-1][1]}", fontsize="medium")
        ax.yaxis.get_major_locator().set_params(integer=True)
        ax.grid(alpha=0.3)
    if trace[-1][0] > 10 * trace[0][0] > 0:  # most improvements come early
        axes[-1, 0].set_xscale("log")
    axes[-1, 0].set_xlabel("seconds since the run began")
    return figure  # type: ignore[no-any-return]


def pyplot() -> Any:
    try:
        from matplotlib import pyplot as module
    except ImportError:
        raise VcblsError("plots need matplotlib: install it, or the extra vcbls[plot]") from None
    return module
