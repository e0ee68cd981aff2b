"""How a run is put into words: its status line, and why it found nothing."""

from __future__ import annotations

from vcbls.minizinc.glossary import Glossary
from vcbls.search.protocol import Progress

_CONSTRAINTS_SHOWN = 5

NO_LIMIT = (
    "vcbls: no time limit is set, so unless the search ends with a proof it goes on until it is "
    "interrupted (Ctrl+C); `-t MS` sets a limit in milliseconds"
)


def status_line(progress: Progress, seconds: float, solutions: int, best: float | None) -> str:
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


def no_solution(progress: Progress, reason: str, seconds: float, glossary: Glossary) -> str:
    heading = f"vcbls: no solution found: {reason} after {seconds:.1f} s"
    if progress.violation is None:
        return f"{heading}, while {progress.stage}"
    lines = [f"{heading} and {progress.iterations:,} iterations"]
    lines.append(f"The least violation was {progress.violation}.")
    if worst := progress.most_violated()[:_CONSTRAINTS_SHOWN]:
        lines[-1] += " Violated most:"
        lines += [f"{amount:>10}  {glossary.describe(culprit)}" for culprit, amount in worst]
        if glossary.advice:
            lines.append(glossary.advice)
    return "\n".join(lines)
