"""One timed run of one solver on one instance."""

from __future__ import annotations

import time
from dataclasses import dataclass

from vcbls.compare.answers import check_solution, objective_of
from vcbls.compare.driver import Driver
from vcbls.compare.instances import Instance
from vcbls.compare.results import Run, Status
from vcbls.compare.solvers import Solver

# MiniZinc itself stops a solver 1 s after its limit, so a run that lasts this much longer has hung.
_HUNG_SECONDS = 10.0
_CLAIMS: dict[str, Status] = {"OPTIMAL_SOLUTION": "optimal", "UNSATISFIABLE": "unsatisfiable"}


@dataclass(frozen=True)
class Job:
    instance: Instance
    solver: Solver
    seed: int
    milliseconds: int

    def blank_run(self) -> Run:
        instance, solver = self.instance, self.solver
        words = list(solver.words)
        return Run(
            instance.name, instance.digest, solver.label, words, self.seed, self.milliseconds
        )


def perform(job: Job, checker: Solver | None, patience: float) -> Run:
    """Runs the job and checks its last solution, with `patience` seconds for the untimed steps."""
    run = job.blank_run()
    solution = _solve(job, run, patience)
    if solution is not None and checker is not None:
        verdict, detail = check_solution(job.instance, solution, checker, patience)
        run.checked = bool(verdict)
        if verdict is False:
            run.status, run.detail = "wrong", detail
        else:
            run.detail = run.detail or detail
    return run


def _solve(job: Job, run: Run, patience: float) -> str | None:
    """Fills in the run, and returns its last solution."""
    arguments = ["--compiler-statistics", "--intermediate", "--random-seed", str(job.seed)]
    arguments += ["--solver-time-limit", str(job.milliseconds), *job.solver.arguments]
    allowed = job.milliseconds / 1000 + _HUNG_SECONDS
    launched = time.monotonic()
    started = solution = None
    with Driver([*arguments, *map(str, job.instance.files)], patience + allowed) as driver:
        for now, message in driver.messages():
            statistics = message.get("statistics", {})
            if started is None and "flatTime" in statistics:
                # MiniZinc holds this message back until the solver prints something, so its
                # arrival does not tell when flattening ended.
                run.sense = statistics.get("method", "")
                run.flatten_seconds = statistics["flatTime"]
                started = launched + run.flatten_seconds
                driver.deadline = started + allowed
            if message.get("type") == "solution":
                output = message["output"]
                solution = output.get("dzn", output.get("default", ""))
                seconds = now - (started or launched)
                run.trace.append((round(seconds, 3), objective_of(solution)))
                run.status = "solution"
            elif message.get("status") in _CLAIMS:
                run.status = _CLAIMS[message["status"]]
    if run.status == "unsatisfiable" and run.trace:
        run.status, run.detail = "wrong", "claimed that there is no solution after giving one"
    elif driver.failure:
        run.status, run.detail = "not flattened" if started is None else "crash", driver.failure
    elif driver.timed_out and started is None:
        run.status, run.detail = "not flattened", f"no output after {patience + allowed:g} s"
    elif driver.timed_out:
        run.status, run.detail = "overrun", f"still running {_HUNG_SECONDS:g} s after the limit"
    return solution
