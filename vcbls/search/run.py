"""A whole run: from a model to its solutions."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from vcbls.classify import Policy
from vcbls.errors import VcblsError
from vcbls.flatzinc.model import Model
from vcbls.presolve import Unsatisfiable, simplify
from vcbls.search.device import wants_gpu
from vcbls.search.incumbent import Incumbent
from vcbls.search.protocol import Options, Progress


def run(model: Model, options: Options, progress: Progress) -> None:
    """Searches until a limit, a proof or `progress.stop`. Raises `VcblsError`."""
    method: str = options.search
    if wants_gpu(options.device):
        if method == "tabu":
            raise VcblsError("tabu search runs only on the CPU")
        method = "wide"
    incumbent = Incumbent(model, options, progress)
    with timed(progress, "simplifying", "init_time"):
        try:
            simplified = simplify(model)
        except Unsatisfiable:
            incumbent.exhausted()
            return
    if not simplified.model.variables and not simplified.model.constraints:
        values = simplified.restore([])
        incumbent.offer_values(lambda: values, incumbent.cost_of(values))
        if incumbent.best() is not None:
            incumbent.exhausted()
        return
    # Tightening keeps an optimal solution but not every solution.
    several = not incumbent.optimising and options.solutions != 1
    policy = Policy(one_way=options.one_way, implicit=options.implicit, tighten=not several)
    try:
        # Imported late: JAX takes a second, and a start may solve the model before that.
        import_module(f"vcbls.search.{method}").search(simplified, policy, incumbent)
    finally:
        incumbent.flush()


@contextmanager
def timed(progress: Progress, stage: str, clock: str) -> Iterator[None]:
    """Names the stage, and adds its time to one of the run's three clocks."""
    progress.stage, began = stage, time.monotonic()
    try:
        yield
    finally:
        setattr(progress, clock, getattr(progress, clock) + time.monotonic() - began)
