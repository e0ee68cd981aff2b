"""The command line with a scripted search in place of the real one: `fake_search.py NAME ARGS`."""

import dataclasses
import hashlib
import itertools
import sys
import time

import vcbls.cli.solve
from vcbls.cli.solve import main
from vcbls.errors import VcblsError


def deliver(model, progress, value):
    progress.on_solution(
        [value] * len(model.variables), None if model.sense == "satisfy" else value
    )


def announce():
    print("ready", file=sys.stderr, flush=True)


def stuck(model, options, progress):
    """Stays in a native call for good, like a compiler that takes too long."""
    progress.stage = "compiling"
    announce()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)


def goes_on(model, options, progress):
    """Searches for a while, which the command line is made to think long."""
    vcbls.cli.solve._ENDLESS = 0
    progress.iterations = 1
    time.sleep(0.3)


def improves(model, options, progress):
    for value in (3, 2, 1):
        deliver(model, progress, value)
    progress.status = "solution"


def improves_then_stuck(model, options, progress):
    improves(model, options, progress)
    stuck(model, options, progress)


def proves(model, options, progress):
    improves(model, options, progress)
    progress.status = "optimal"


def claims_too_early(model, options, progress):
    deliver(model, progress, 3)
    progress.status = "optimal"
    stuck(model, options, progress)


def refutes(model, options, progress):
    progress.status = "unsatisfiable"


def floods(model, options, progress):
    for value in itertools.count():
        deliver(model, progress, value)


def fails_to_solve(model, options, progress):
    progress.violation, progress.iterations = 2, options.iterations
    progress.most_violated = lambda: [(model.constraints[0], 7), (model.variables[0], 1)]


def searches(model, options, progress):
    progress.stage, progress.violation = "searching", 4
    progress.moves, progress.solve_time = 3000, 1.5
    time.sleep(1)
    deliver(model, progress, 1)


def refuses(model, options, progress):
    raise VcblsError("no GPU was found")


def crashes(model, options, progress):
    deliver(model, progress, 2)
    raise IndexError("first line\nsecond line")


def echoes(model, options, progress):
    fields = dataclasses.asdict(options)
    fields["deadline"] = options.deadline and options.deadline - time.monotonic()
    progress.log(repr(fields))


if __name__ == "__main__":
    main(sys.argv[2:], run=globals()[sys.argv[1]])
