"""Checks what solvers answer: solutions against the model, and claims against other runs."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from vcbls.compare.driver import Driver
from vcbls.compare.instances import Instance
from vcbls.compare.results import Run
from vcbls.compare.solvers import Solver
from vcbls.model.reals import close

_OBJECTIVE = "_objective"
_ASSIGNMENT = re.compile(r"^(\w+|'[^']*') =\s(.*?);$", re.MULTILINE | re.DOTALL)
_FLOAT = re.compile(r"\b\d+(\.\d|[eE][-+]?\d)")
# A solver may drop symmetry breaking. Redundant constraints hold in every solution, by definition.
_OPTIONAL_CONSTRAINTS = ["mzn_ignore_symmetry_breaking_constraints = true;"]


def objective_of(solution: str) -> float:
    """The objective in a solution printed as data, or 0. An integer stays exact."""
    found = re.search(rf"^{_OBJECTIVE} = (.*);$", solution, re.MULTILINE)
    if not found:
        return 0
    return int(found[1]) if found[1].lstrip("-").isdigit() else float(found[1])


def check_solution(
    instance: Instance, solution: str, checker: Solver, seconds: float
) -> tuple[bool | None, str]:
    """Whether the model accepts the solution and its objective; or None, and why it is unknown."""
    # An empty array literal has no type, so it cannot be compared.
    values = {name: text for name, text in _ASSIGNMENT.findall(solution) if text.strip("[|] \n")}
    constraints = {name: f"constraint {name} = ({text});" for name, text in values.items()}
    data = {name: f"{name} = {text};" for name, text in values.items() if name != _OBJECTIVE}
    # Data flattens much faster, but changes what a model's `lb`, `ub` and `dom` return. So a
    # rejection stands only if the same values as constraints do not overturn it.
    as_data = _complete(instance, [*(constraints | data).values()], checker, seconds)
    if as_data[0]:
        return as_data
    if any(map(_FLOAT.search, values.values())):
        return None, "not checked: MiniZinc compares floats without a tolerance"
    as_constraints = _complete(instance, [*constraints.values()], checker, seconds)
    return as_data if as_constraints[0] is None and as_data[0] is False else as_constraints


def _complete(
    instance: Instance, items: list[str], checker: Solver, seconds: float
) -> tuple[bool | None, str]:
    """Has the checker find values for what a solution does not show, such as local variables."""
    with tempfile.TemporaryDirectory(prefix="vcbls-") as folder:
        given = Path(folder, "solution.mzn")
        given.write_text("\n".join(items + _OPTIONAL_CONSTRAINTS), encoding="utf-8")
        # The solution comes last, so that the model's constraints see the declared domains.
        files = map(str, (*instance.files, given))
        with Driver(
            [*checker.arguments, "--allow-multiple-assignments", *files], seconds
        ) as driver:
            for _, message in driver.messages():
                if message.get("type") == "solution":
                    return True, ""
                if message.get("status") == "UNSATISFIABLE":
                    return False, "the model rejects the last solution or its objective"
    return None, f"not checked: {driver.failure or 'the checker gave no answer in time'}"


def refute_claims(runs: Sequence[Run]) -> list[Run]:
    """The runs, with those marked wrong whose claim a checked solution contradicts."""
    best: dict[str, tuple[float, Run]] = {}
    for run in runs:
        if run.checked and run.cost is not None:
            entry = run.cost, run
            best[run.digest] = min(best.get(run.digest, entry), entry, key=lambda pair: pair[0])
    judged = []
    for run in runs:
        if run.digest in best:
            cost, rival = best[run.digest]
            if run.status == "unsatisfiable":
                detail = f"claimed that there is no solution, but {rival.solver} found one"
                run = replace(run, status="wrong", detail=detail)
            elif run.status == "optimal" and run.cost is not None and _beats(cost, run.cost):
                detail = f"claimed that {run.objective} is optimal, but "
                detail += f"{rival.solver} found {rival.objective}"
                run = replace(run, status="wrong", detail=detail)
        judged.append(run)
    return judged


def _beats(cost: float, other: float) -> bool:
    """Solvers sum floats in different orders."""
    return cost < other and not (isinstance(cost, float) and close(cost, other))
