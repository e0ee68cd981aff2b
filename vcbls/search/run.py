"""A whole run: from a model to its solutions."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial

from vcbls.classify import Policy
from vcbls.errors import VcblsError
from vcbls.model.model import Model
from vcbls.presolve import Simplified, Unsatisfiable, simplify
from vcbls.search.device import wants_gpu
from vcbls.search.goals import Hierarchy
from vcbls.search.incumbent import Incumbent
from vcbls.search.protocol import Options, Progress
from vcbls.search.timing import timed, warning_if_no_step


def run(model: Model, options: Options, progress: Progress) -> None:
    """Searches until a limit, a proof or `progress.stop`. Raises `VcblsError`."""
    incumbent = Incumbent(model, options, progress)
    with _solver(incumbent) as solve, warning_if_no_step(incumbent):
        if model.has_floats:
            from vcbls.search.floats.search import search

            solve = partial(search, solve)
        if model.goals:
            Hierarchy(incumbent).pursue(solve)
        else:
            solve(incumbent)


def _solver(incumbent: Incumbent) -> AbstractContextManager[Callable[[Incumbent], None]]:
    options = incumbent.options
    if options.cluster is None:
        return nullcontext(_solve)
    if not isinstance(options.cluster, str) or not options.cluster.strip():
        raise VcblsError(f"cluster must be a Dask scheduler's address, not {options.cluster!r}")
    if options.iterations is not None:
        raise VcblsError("a run on a cluster takes a limit on time, but none on iterations")
    from vcbls.search.cluster.home import connected

    return connected(options.cluster, incumbent, _solve)


def _solve(incumbent: Incumbent) -> None:
    model, options, progress = incumbent.model, incumbent.options, incumbent.progress
    method: str = options.search
    if wants_gpu(options.device):
        if method == "tabu":
            raise VcblsError("tabu search runs only on the CPU")
        method = "wide"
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
    incumbent.offer_start()
    # Tightening keeps an optimal solution but not every solution.
    several = not incumbent.optimising and options.solutions != 1
    policy = Policy(one_way=options.one_way, implicit=options.implicit, tighten=not several)
    try:
        for stage in incumbent.stages(simplified):
            _search_named(method)(stage, policy, incumbent)
    finally:
        incumbent.flush()


def _search_named(method: str) -> Callable[[Simplified, Policy, Incumbent], None]:
    """Imported late: JAX takes a second, and a start may solve the model before that."""
    if method == "tabu":
        from vcbls.search.tabu.search import search
    elif method == "wide":
        from vcbls.search.wide.search import search
    else:
        from vcbls.search.portfolio.search import search
    return search
