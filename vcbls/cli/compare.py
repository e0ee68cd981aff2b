"""`vcbls compare`: runs vcbls and other MiniZinc solvers on the same instances."""

from __future__ import annotations

import argparse
import sys
import tempfile
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from vcbls.cli.arguments import Parser
from vcbls.compare import instances, tables
from vcbls.compare.answers import refute_claims
from vcbls.compare.results import ResultsFile, Run
from vcbls.compare.runner import Job, perform
from vcbls.compare.solvers import Solver, find_solver, is_installed
from vcbls.errors import VcblsError

# With the standard decompositions, a fault in a solver's own globals cannot pass the check.
_DEFAULT_CHECKER = "gecode -G std"
_LONGEST_LIMIT = 2**31 - 1  # MiniZinc keeps its time limit in 32 bits


def main(argv: list[str]) -> int:
    options = _parser().parse_intermixed_args(argv)
    try:
        with tempfile.TemporaryDirectory(prefix="vcbls-") as scratch:
            jobs = _jobs(options, Path(scratch))
            checker = _checker(options.checker, Path(scratch))
            options.out.mkdir(parents=True, exist_ok=True)
            results = ResultsFile(options.out / "results.jsonl")
            _perform_missing(jobs, results, checker, options.patience)
        _report(refute_claims([_recorded(job, results) for job in jobs]), options.out)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise VcblsError(f"cannot use {error.filename or options.out}: {error.strerror}") from None
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="vcbls compare",
        description="Run MiniZinc solvers on the same instances, check their answers, and write "
        "tables and plots. The same command again resumes where it stopped.",
    )
    add = parser.add_argument
    add("files", nargs="*", type=Path, metavar="FILE", help="models, each followed by data files")
    add("--list", type=Path, metavar="FILE", help="a file with the files of one instance a line")
    add("--root", type=Path, metavar="DIR", help="where those files are (default: by the list)")
    add(
        "--solver",
        action="append",
        metavar="'[LABEL=]SOLVER [FLAG...]'",
        help="vcbls, a solver that MiniZinc knows, or a .msc file; repeat it (default: vcbls)",
    )
    add("-t", "--time-limit", type=_positive, default=30_000, metavar="MS", help="default: 30000")
    add("--seeds", type=_seeds, default=[1], metavar="N,N,...", help="default: 1")
    add("--out", type=Path, default=Path("comparison"), metavar="DIR", help="default: comparison")
    add("--checker", metavar="'SOLVER [FLAG...]'", help=f"default: {_DEFAULT_CHECKER}")
    add(
        "--patience",
        type=_positive,
        default=120,
        metavar="SECONDS",
        help="extra time for flattening, and the limit for a check (default: 120)",
    )
    return parser


def _positive(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) <= _LONGEST_LIMIT:
        raise argparse.ArgumentTypeError(f"{text!r} is no whole number from 1 to {_LONGEST_LIMIT}")
    return int(text)


def _seeds(text: str) -> list[int]:
    if not all(part.isdecimal() for part in text.split(",")):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 1,2,3")
    return list(dict.fromkeys(map(int, text.split(","))))


def _jobs(options: argparse.Namespace, scratch: Path) -> list[Job]:
    """Solvers take turns, so that a change in the machine's load touches them alike."""
    groups = instances.from_arguments(options.files)
    if options.list:
        groups += instances.from_list(options.list, options.root)
    if not groups:
        raise VcblsError("nothing to run: name a .mzn model, or a list of instances with --list")
    solvers = [find_solver(text, scratch) for text in options.solver or ["vcbls"]]
    labels = [solver.label for solver in solvers]
    for label in labels:
        if labels.count(label) > 1:
            raise VcblsError(f"two solvers are called {label}: name one with LABEL=SOLVER")
    return [
        Job(instance, solver, seed, options.time_limit)
        for instance in instances.name_instances(groups)
        for seed in options.seeds
        for solver in solvers
    ]


def _checker(text: str | None, scratch: Path) -> Solver | None:
    if text is None and not is_installed(_DEFAULT_CHECKER.split()[0]):
        _say("Gecode is missing, so solutions stay unchecked; name another solver with --checker")
        return None
    return find_solver(text or _DEFAULT_CHECKER, scratch)


def _perform_missing(
    jobs: list[Job], results: ResultsFile, checker: Solver | None, patience: int
) -> None:
    if done := sum(job.blank_run().key in results.runs for job in jobs):
        _say(f"{done} of {len(jobs)} runs are already done")
    for number, job in enumerate(jobs, 1):
        if job.blank_run().key not in results.runs:
            heading = f"{job.instance.name}, {job.solver.label}, seed {job.seed}"
            _say(f"[{number}/{len(jobs)}] {heading}: ", end="")
            run = perform(job, checker, patience)
            results.add(run)
            _say(tables.outcome(run))


def _recorded(job: Job, results: ResultsFile) -> Run:
    """The job's run, under the names of this comparison rather than those it was recorded with."""
    run = results.runs[job.blank_run().key]
    return replace(run, instance=job.instance.name, solver=job.solver.label)


def _report(runs: list[Run], folder: Path) -> None:
    table = tables.markdown(runs)
    (folder / "table.md").write_text(table, encoding="utf-8")
    tables.write_csv(runs, folder / "runs.csv")
    if find_spec("matplotlib"):
        from vcbls.compare.plots import write_plots

        write_plots(runs, folder / "plots")
    else:
        _say("Plots need matplotlib: install it and repeat the command")
    _say(f"Results are in {folder}\n")
    print(table, end="")


def _say(text: str, end: str = "\n") -> None:
    print(text, end=end, file=sys.stderr, flush=True)
