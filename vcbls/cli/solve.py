"""`vcbls FILE`: solves a model, and ends on time whatever the solver is doing.

Python runs no signal handler inside a native call, and compiling is one long native call. So all
the work is done in a daemon thread. The main thread only watches the clock and the signals, and
when it is time it prints the ending and leaves without waiting for anything.
"""

from __future__ import annotations

import argparse
import gc
import logging
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn, TypeAlias

from vcbls.cli import inputs, report
from vcbls.cli.arguments import build_parser, search_options
from vcbls.cli.console import Console, report_failure
from vcbls.cli.printer import Printer
from vcbls.errors import VcblsError
from vcbls.flatzinc import output
from vcbls.minizinc import Workspace
from vcbls.minizinc.glossary import Glossary
from vcbls.model.model import Model, Value
from vcbls.search.protocol import Options, Progress, goal_statistics

Run: TypeAlias = Callable[[Model, Options, Progress], None]

# In seconds. MiniZinc 2.6.4 kills a solver 0.2 s after SIGTERM, and a tick, the grace and the
# printing must all fit in that.
_TICK = 0.02
_GRACE = 0.06  # for a search that was told to stop to hand in its last solution
_HEAD_START = 0.1  # the search's deadline comes this long before ours
_STATUS_INTERVAL = 0.2
_SWITCH_INTERVAL = 0.0005
_PATIENCE = 2.0  # a second signal this long after the first gives up on a blocked output
_ENDLESS = 6.0  # by then most small models have ended
_LOOKUP_WAIT = 1.0  # after the end, for the model's lines

_STACK_BYTES = 16 << 20  # XLA's compiler recurses, and some systems give a thread only 512 kB


def main(argv: list[str], run: Run | None = None) -> NoReturn:
    """Solves, and ends the process. `run` stands in for the search."""
    started = time.monotonic() - _process_age()
    supervisor = _Supervisor(build_parser().parse_intermixed_args(argv), started, run)
    status = 1
    try:
        status = supervisor.supervise()
    except Exception as error:
        report_failure(error, verbose=supervisor.arguments.verbose)
    finally:
        supervisor.workspace.close()
        os._exit(status)


class _Supervisor:
    def __init__(self, arguments: argparse.Namespace, started: float, run: Run | None) -> None:
        self.arguments = arguments
        self.workspace = Workspace()
        self._started = started
        self._deadline = started + arguments.time_limit / 1000 if arguments.time_limit else None
        self._run = run
        self._console = Console()
        self._printer = Printer(self._console)
        self._progress = Progress(log=self._log, stage="reading")
        self._model: Model | None = None
        self._glossary = Glossary()
        self._lookup = threading.Thread(target=self._look_up, daemon=True)
        self._loading_time: float | None = None
        self._signalled: float | None = None
        self._error: BaseException | None = None
        self._done = threading.Event()

    def supervise(self) -> int:
        """Runs the work until it ends or must end, prints the ending, and gives the exit status."""
        for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
            if hasattr(signal, name):
                signal.signal(getattr(signal, name), self._on_signal)
        # A full collection of a large model would stop every thread for longer than a deadline
        # allows. So there is none, and while the model is built no collection at all.
        gc.disable()
        gc.set_threshold(10_000, 2, 1 << 30)
        # A worker between two calls of its kernel must not wait long for one that runs Python.
        sys.setswitchinterval(_SWITCH_INTERVAL)
        if self.arguments.cluster and not self.arguments.verbose:
            _quieten_libraries()
        threading.stack_size(_STACK_BYTES)
        threading.Thread(target=self._work, name="vcbls", daemon=True).start()
        self._watch()
        self._progress.stop.set()
        if self._signalled is not None:
            self._done.wait(_GRACE)
        return self._finish()

    def _on_signal(self, *_: object) -> None:
        if self._signalled is None:
            self._signalled = time.monotonic()
        elif time.monotonic() > self._signalled + _PATIENCE:
            raise SystemExit

    def _watch(self) -> None:
        printer, progress = self._printer, self._progress
        next_status = _STATUS_INTERVAL
        endless = self._deadline is None and not self.arguments.iterations
        while not self._done.wait(_TICK):
            printer.notice_departure()
            if self._signalled is not None or printer.broken or self._time_left() <= 0:
                return
            if progress.iterations and not gc.isenabled():
                gc.freeze()
                gc.enable()
            if endless and progress.iterations and self._elapsed() > _ENDLESS:
                endless = False
                threading.Thread(
                    target=self._console.say, args=[report.NO_LIMIT], daemon=True
                ).start()
            if progress.violation and not printer.solutions and self._lookup_is_due():
                self._lookup.start()
            if self._console.live and (seconds := self._elapsed()) >= next_status:
                next_status = seconds + _STATUS_INTERVAL
                line = report.status_line(progress, seconds, printer.solutions, printer.objective)
                self._console.show_status(line)

    def _lookup_is_due(self) -> bool:
        """Whether to prepare for an ending with no solution: cheap by now, or soon needed."""
        seconds = self._glossary.lookup_seconds
        if self._lookup.ident is not None or not seconds:
            return False
        return self._elapsed() > 10 * seconds or self._time_left() < 2 * seconds < 4 * _LOOKUP_WAIT

    def _look_up(self) -> None:
        self._glossary.look_up(self.workspace)

    def _await_lookup(self) -> None:
        """Gives MiniZinc a moment to tell the model's lines, once standard output is complete."""
        if self._lookup.ident is None:
            if not self._glossary.quick:
                return
            self._lookup.start()
        while self._lookup.is_alive() and self._signalled is None and self._time_left() > 0:
            self._lookup.join(_TICK)
        self._lookup.join(_LOOKUP_WAIT)

    def _work(self) -> None:
        try:
            model = self._model = self._load()
            self._log(
                f"read {len(model.variables)} variables, {len(model.constraints)} constraints"
            )
            self._progress.stage = "starting"
            run = self._run or _search()
            self._loading_time = self._elapsed()
            streaming = self.arguments.all_solutions or self.arguments.intermediate
            hold = model.sense != "satisfy" and not streaming

            def on_solution(values: list[Value], objective: float | None) -> None:
                text = output.format_solution(model, values)
                self._printer.solution(text, objective, model.goal_values(values), hold=hold)

            self._progress.on_solution = on_solution
            deadline = None if self._deadline is None else self._deadline - _HEAD_START
            run(model, search_options(self.arguments, deadline), self._progress)
        except BaseException as error:
            self._error = error
        finally:
            self._done.set()

    def _load(self) -> Model:
        if inputs.is_minizinc(self.arguments):
            self._progress.stage = "flattening"
            if not self._run:
                threading.Thread(target=_import_search, daemon=True).start()
        loaded = inputs.load(self.arguments, self.workspace)
        flattened, self._glossary = loaded.flattened, loaded.glossary
        if flattened:
            if flattened.warnings:
                self._console.say(flattened.warnings)
            self._printer.redirect(self.workspace.start_printer(flattened))
            # That process prints when it likes, and would print over a status line.
            streams = self.arguments.all_solutions or self.arguments.intermediate
            if (streams or self.arguments.num_solutions is not None) and os.isatty(1):
                with self._console.cleared():
                    self._console.live = False
        return loaded.model

    def _finish(self) -> int:
        printer, progress = self._printer, self._progress
        # A proof counts only once the run has returned, and so has delivered its solutions.
        done = self._done.is_set()
        error = self._error if done else None
        if self._signalled is not None and self._model is None:
            error = None  # the signal also reached MiniZinc, which was flattening
        status = progress.status if done and not error else "unknown"
        printer.close()
        ending = ""
        if printer.solutions:
            ending = output.COMPLETE if status in ("optimal", "all") else ""
        elif not error:
            ending = output.UNSATISFIABLE if status == "unsatisfiable" else output.UNKNOWN
        statistics = ""
        if self.arguments.statistics and (printer.solutions or not error):
            statistics = output.format_statistics(self._statistics())
        printer.finish(statistics + ending)
        seconds = self._elapsed()
        reason = self._reason() if ending == output.UNKNOWN and not printer.broken else None
        if isinstance(error, VcblsError) and self._glossary.concerns(error):
            self._await_lookup()
            error = self._glossary.reworded(error)
        elif reason and progress.violation:
            self._await_lookup()
        with self._console.cleared():
            if error := error or printer.failure:
                report_failure(error, verbose=self.arguments.verbose)
                return 1
            if reason:
                self._console.say(report.no_solution(progress, reason, seconds, self._glossary))
        return 0

    def _reason(self) -> str:
        if self._signalled is not None:
            return "interrupted"
        if 0 < (self.arguments.iterations or 0) <= self._progress.iterations:
            return "reached the iteration limit"
        # The search stops early rather than begin a call that would pass its deadline.
        return "reached the time limit" if self._time_left() < 1 else "the search ended"

    def _statistics(self) -> dict[str, int | float]:
        statistics = self._progress.statistics()
        statistics["initTime"] += self._loading_time or self._elapsed()
        statistics["nSolutions"] = self._printer.solutions
        if self._printer.objective is not None:
            statistics["objective"] = self._printer.objective
        statistics.update(goal_statistics(self._printer.goals))
        if self._model:
            statistics["variables"] = len(self._model.variables)
            statistics["constraints"] = len(self._model.constraints)
        if sys.platform != "win32":
            import resource

            unit = 1 if sys.platform == "darwin" else 1024
            statistics["peakMem"] = (
                resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**20
            )
        return statistics

    def _log(self, message: str) -> None:
        if self.arguments.verbose:
            self._console.say(f"[{self._elapsed():7.2f} s] {message}")

    def _elapsed(self) -> float:
        return time.monotonic() - self._started

    def _time_left(self) -> float:
        return float("inf") if self._deadline is None else self._deadline - time.monotonic()


def _quieten_libraries() -> None:
    """Dask logs a lost connection with tracebacks, where vcbls says it in one line."""
    warnings.simplefilter("ignore")
    logging.getLogger().addHandler(logging.NullHandler())  # Dask then adds none of its own


def _process_age() -> float:
    """Seconds since the process started. So far it has only computed, or waited for a core."""
    waited = 0.0
    with suppress(OSError), open("/proc/self/schedstat") as counters:  # only Linux tells
        waited = int(counters.read().split()[1]) / 1e9
    return time.process_time() + waited


def _search() -> Run:
    """Imported late, so that `--help` and errors in the input do not wait for NumPy."""
    from vcbls.search.run import run

    return run


def _import_search() -> None:
    """Imports JAX while MiniZinc flattens. If that fails, the worker fails too, and reports it."""
    with suppress(Exception):
        _search()
