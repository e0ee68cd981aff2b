"""The results as Markdown tables and as CSV."""

from __future__ import annotations

import csv
import re
import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from vcbls.compare.results import FAULTS, VERSION, Run

_WORDING = {"unknown": "none found in time", "wrong": "wrong answer"}


def group(runs: Iterable[Run], key: Callable[[Run], str]) -> dict[str, list[Run]]:
    groups: dict[str, list[Run]] = {}
    for run in runs:
        groups.setdefault(key(run), []).append(run)
    return groups


def best_costs(runs: Sequence[Run]) -> dict[str, float]:
    """By instance, for those with a solution."""
    best: dict[str, float] = {}
    for run in runs:
        if run.cost is not None:
            best[run.instance] = min(run.cost, best.get(run.instance, run.cost))
    return best


def primal_gap(cost: float | None, best: float) -> float:
    """From 0 at the best cost up to 1, which is also the gap without a solution."""
    if cost is None:
        return 1.0
    return 0.0 if cost == best else min(1.0, abs(cost - best) / max(abs(cost), abs(best)))


def outcome(run: Run) -> str:
    """A run's answer in a few words."""
    if run.objective is None:
        return _WORDING.get(run.status, run.status)
    answer = f"solved in {run.trace[0][0]:.2f} s" if run.sense == "satisfy" else str(run.objective)
    notes = [run.status] * (run.status != "solution") + ["unchecked"] * (not run.checked)
    return f"{answer} ({', '.join(notes)})" if notes else answer


def markdown(runs: Sequence[Run]) -> str:
    """A row for each instance, a row for each solver, and a line for each fault."""
    by_solver = group(runs, lambda run: run.solver)
    rows = [["Instance", "Goal", *by_solver]]
    for name, own in group(runs, lambda run: run.instance).items():
        cells = group(own, lambda run: run.solver)
        goal = max(run.sense for run in own)
        rows.append([name, goal, *(_cell(cells[solver]) for solver in by_solver)])
    best = best_costs(runs)
    totals = [["Solver", "Runs", "Solved", "At best", "Mean gap", *map(str.capitalize, FAULTS)]]
    totals += [[solver, *_totals(own, best)] for solver, own in by_solver.items()]
    notes = [
        "- "
        + _escape(f"{run.solver} on {run.instance}, seed {run.seed}: {run.status}: {run.detail}")
        for run in runs
        if run.detail
    ]
    return "\n\n".join(filter(None, [_table(rows), _table(totals), "\n".join(notes)])) + "\n"


def _cell(seeds: list[Run]) -> str:
    """The median run (of two, the worse), and what happened on the other seeds."""
    solved = [run for run in seeds if run.cost is not None]
    if not solved:
        return ", ".join(dict.fromkeys(map(outcome, seeds)))
    solved.sort(key=lambda run: (run.cost, run.trace[0][0]))
    median = solved[len(solved) // 2]
    others = Counter(
        run.status if run.cost is not None else outcome(run)
        for run in seeds
        if run is not median and (run.cost is None or run.status in FAULTS)
    )
    return "; ".join(
        [outcome(median), *(f"{text} in {n}/{len(seeds)}" for text, n in others.items())]
    )


def _totals(runs: list[Run], best: dict[str, float]) -> list[str]:
    scored = [(run.cost, best[run.instance]) for run in runs if run.instance in best]
    gaps = [primal_gap(*pair) for pair in scored]
    statuses = Counter(run.status for run in runs)
    return [
        str(len(runs)),
        str(sum(run.cost is not None for run in runs)),
        str(sum(cost == least for cost, least in scored)),
        f"{statistics.fmean(gaps):.3f}" if gaps else "",
        *(str(statuses[fault]) for fault in FAULTS),
    ]


def _escape(text: str) -> str:
    return re.sub(r"([\\`*\[\]<|&])", r"\\\1", re.sub(r"[\x00-\x1f\x7f]", " ", text))


def _table(rows: list[list[str]]) -> str:
    rows = [[_escape(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows)


def write_csv(runs: Sequence[Run], path: Path) -> None:
    """`runs` must not be empty."""
    best = best_costs(runs)
    rows = [
        {
            "version": VERSION,
            "instance": _as_text(run.instance),
            "solver": _as_text(run.solver),
            "seed": run.seed,
            "limit_seconds": run.milliseconds / 1000,
            "goal": run.sense,
            "status": run.status,
            "checked": run.checked,
            "objective": None if run.sense == "satisfy" else run.objective,
            "gap": primal_gap(run.cost, best[run.instance]) if run.instance in best else None,
            "first_seconds": run.trace[0][0] if run.trace else None,
            "last_seconds": run.trace[-1][0] if run.trace else None,
            "flatten_seconds": run.flatten_seconds,
            "detail": _as_text(run.detail),
        }
        for run in runs
    ]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def _as_text(text: str) -> str:
    """Spreadsheets run a cell that starts like a formula, unless an apostrophe comes first."""
    return "'" + text if re.match(r"\s*[=+\-@]|[\t\r]", text) else text
