"""Draws the README's picture from `results.csv`: python benchmarks/picture.py"""

from __future__ import annotations

import csv
from pathlib import Path

from matplotlib.figure import Figure

HERE = Path(__file__).parent
STYLES = {  # colour and marker
    "CP-SAT": ("#c2571a", "s"),
    "PyVRP": ("#2a8a4a", "D"),
    "vcbls": ("#1f5fbf", "o"),
}
NONE = 4000  # per cent: where a run without a solution is drawn


def main() -> None:
    with (HERE / "results.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["suite"] == "classics"]
    places = {key: k for k, key in enumerate(dict.fromkeys(map(_label, rows)))}
    figure = Figure(figsize=(7.6, 5.4), layout="constrained")
    ax = figure.subplots()
    for solver, (colour, marker) in STYLES.items():
        own = [row for row in rows if row["solver"] == solver]
        size = 26 if solver == "vcbls" else 46  # so that a tie shows both
        ys = [places[_label(row)] for row in own]
        ax.scatter([*map(_excess, own)], ys, size, colour, marker=marker, label=solver, zorder=3)
    ax.set_xscale("symlog", linthresh=1, linscale=0.8)
    ticks = [-1, 0, 1, 10, 100, 1000]
    ax.set_xticks([*ticks, NONE], [*(f"{tick:,}%" for tick in ticks), "none"])
    ax.set_xlim(-2.5, 2 * NONE)
    ax.minorticks_off()
    ax.set_yticks(range(len(places)), list(places), fontsize=9)
    ax.invert_yaxis()
    ax.grid(color="0.9")
    ax.axvline(0, color="0.5", linewidth=0.8)
    ax.set_xlabel("above the best known value, after 30 s on one core")
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(handles[::-1], labels[::-1], loc="outside upper center", ncols=3, frameon=False)
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(HERE.parent / "docs" / "classics.png", dpi=110, metadata={"Software": None})


def _label(row: dict[str, str]) -> str:
    return f"{row['model']}: {row['instance']}"


def _excess(row: dict[str, str]) -> float:
    return 100 * (float(row["objective"]) / float(row["best"]) - 1) if row["objective"] else NONE


if __name__ == "__main__":
    main()
