"""The host loop of the tabu search on score tables for a GPU: see `kernels.wide.tabu`."""

from __future__ import annotations

from functools import partial
from typing import Any

import jax
import numpy as np

from vcbls.engine.wide.evaluator import whole_tables
from vcbls.graph import evaluate
from vcbls.graph.graph import Graph, Ints
from vcbls.kernels.wide import tables, tabu
from vcbls.kernels.wide.tables import Formula, Tables
from vcbls.search.formulation import Formulation
from vcbls.search.incumbent import Incumbent
from vcbls.search.timing import timed
from vcbls.structures.reading.lanes import member
from vcbls.xla.settings import exact

_MOST_CELLS = 1 << 18  # of one walker's table of reassignments, and of that of swaps


@exact
def problem_of(graph: Graph, optimising: bool, permuted: bool) -> tabu.Problem | None:
    """If tables cover the whole graph. It is `permuted` if it has constraints that swaps keep."""
    if (own := whole_tables(graph)) is None:
        return None
    values = own.first + np.arange(own.places)
    outside = any(each.lo < values[0] or each.hi > values[-1] for each in set(graph.domains))
    if outside or graph.inputs * own.places > _MOST_CELLS:
        return None
    allowed = np.array([member(values, domain) for domain in graph.domains])
    peaks, swaps = _peaks(own) if optimising else None, None
    if (permuted or (optimising and peaks is None)) and graph.inputs**2 <= _MOST_CELLS:
        swaps = np.tri(graph.inputs, k=-1, dtype=bool)
    return jax.device_put(tabu.Problem(own, allowed, swaps, peaks))  # type: ignore[no-any-return]


def _peaks(own: Tables) -> Any:
    """[inputs or 1, places] the cost that each value forces, if the cost rises with one maximum."""
    assert own.objective is not None
    formula: Formula = own.objective
    while formula.sum is None and (formula.clamp is None or formula.clamp[0] is None):
        if formula.peak is not None and not formula.parts:
            heights = own.peaks[formula.peak]
            counts = heights > np.iinfo(heights.dtype).min
            heights = np.where(counts, heights, heights[counts].min())
            return tables.value_of(own, own.objective, [], [heights] * len(own.peaks))
        if formula.peak is not None or len(formula.parts) != 1 or formula.parts[0][0] < 0:
            break
        formula = formula.parts[0][1]
    return None


@exact
def search(problem: tabu.Problem, form: Formulation, inputs: Ints, incumbent: Incumbent) -> None:
    """From `inputs` [walkers, inputs]."""
    progress, dtype = incumbent.progress, np.int32 if form.graph.narrow else np.int64
    dice = np.random.default_rng(incumbent.options.seed).integers(1 << 30, size=len(inputs))
    with timed(progress, "compiling", "jit_time"):
        begin = jax.jit(jax.vmap(tabu.begin, (None, 0, 0)))
        walkers = begin(problem.tables, inputs.astype(dtype), dice.astype(np.int32))
        walk = jax.jit(partial(tabu.walk, optimising=incumbent.optimising))
        call = walk.lower(problem, walkers, np.int32(0)).compile()
    while not incumbent.over():
        with timed(progress, "searching", "solve_time"):
            steps = min(tabu.STEPS, incumbent.steps_left())
            walkers = call(problem, walkers, np.int32(steps))
            incumbent.count(steps, int(np.sum(jax.device_get(walkers.moves), dtype=np.int64)))
            _report(jax.device_get(walkers.best), form, incumbent)


def _report(best: Any, form: Formulation, incumbent: Incumbent) -> None:
    ranked, inputs = np.lexsort((best.cost, best.violation)), best.inputs.astype(np.int64)
    for k in ranked[best.violation[ranked] == 0]:
        incumbent.offer(form, inputs[k], int(best.cost[k]))
    least, known = ranked[0], incumbent.progress.violation
    if incumbent.cost is None and (known is None or 0 < best.violation[least] < known):
        graph = form.graph
        values = np.array(evaluate.evaluate(graph, inputs[least].tolist())[1])
        incumbent.note_violation(form, (graph.sign * values)[graph.sign != 0], inputs[least])
    incumbent.flush_if_due()
