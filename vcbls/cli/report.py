"""How a run is put into words: its status line, and why it found nothing."""

from __future__ import annotations

from vcbls.flatzinc.model import Constraint, Var
from vcbls.flatzinc.syntax import shorten
from vcbls.search.protocol import Progress

_CONSTRAINTS_SHOWN = 5
_VARIABLES_SHOWN = 4


def status_line(progress: Progress, seconds: float, solutions: int, best: int | None) -> str:
    parts = [f"{seconds:.1f} s", progress.stage]
    if progress.violation is not None:
        parts.append(f"violation {progress.violation}")
    if best is not None:
        parts.append(f"best {best}")
    elif solutions:
        parts.append(f"solutions {solutions}")
    if progress.solve_time > 0:
        parts.append(f"{progress.moves / progress.solve_time:,.0f} moves/s")
    return " | ".join(parts)


def no_solution(progress: Progress, reason: str, seconds: float) -> str:
    heading = f"vcbls: no solution found: {reason} after {seconds:.1f} s"
    if progress.violation is None:
        return f"{heading}, while {progress.stage}"
    lines = [f"{heading} and {progress.iterations:,} iterations"]
    lines.append(f"The least violation was {progress.violation}.")
    if worst := progress.most_violated()[:_CONSTRAINTS_SHOWN]:
        lines[-1] += " Violated most:"
        lines += [f"{amount:>10}  {describe(culprit)}" for culprit, amount in worst]
    return "\n".join(lines)


def describe(culprit: Constraint | Var) -> str:
    """A constraint by its source name if it has one, its predicate, variables and line."""
    if isinstance(culprit, Var):
        return f"the domain of {shorten(culprit.name)}"
    names: list[str] = []
    for argument in culprit.args:
        terms = argument if isinstance(argument, tuple) else (argument,)
        names += [shorten(x.name) for x in terms[: _VARIABLES_SHOWN + 1] if isinstance(x, Var)]
    if len(names) > _VARIABLES_SHOWN:
        names[_VARIABLES_SHOWN:] = ["..."]
    text = f"{culprit.name}({', '.join(names)})"
    if culprit.label:
        text = f'"{shorten(culprit.label)}": {text}'
    return f"{text}, FlatZinc line {culprit.line}" if culprit.line else text
