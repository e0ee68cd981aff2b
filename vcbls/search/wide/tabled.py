"""The host loop of the tabu search on score tables for a GPU: see `kernels.wide.tabu`."""

from __future__ import annotations

from functools import partial

import jax
import numpy as np

from vcbls.engine.wide.evaluator import prepare
from vcbls.graph.graph import Ints
from vcbls.kernels.wide import tabu
from vcbls.search.formulation import Formulation
from vcbls.search.incumbent import Incumbent
from vcbls.search.timing import timed
from vcbls.structures.reading.lanes import member

_MOST_CELLS = 1 << 18  # of one walker's table
_MOST_STEPS = 200  # for each cell. Then, or at half the run's limit, the simple walkers take over


def search(form: Formulation, inputs: Ints, incumbent: Incumbent) -> None:
    """Looks for one solution from `inputs` [walkers, inputs], if tables cover the whole graph."""
    graph, progress = form.graph, incumbent.progress
    with timed(progress, "building", "init_time"):
        evaluator = prepare(graph, scalar=False)[0]
    if (own := evaluator.tables) is None or not evaluator.most_writes:
        return
    values = own.first + np.arange(own.places)
    outside = any(each.lo < values[0] or each.hi > values[-1] for each in set(graph.domains))
    if outside or (cells := graph.inputs * own.places) > _MOST_CELLS:
        return
    allowed = jax.device_put(np.array([member(values, domain) for domain in graph.domains]))
    dice = np.random.default_rng(incumbent.options.seed).integers(1 << 31, size=len(inputs))
    with timed(progress, "compiling", "jit_time"):
        begin = jax.jit(jax.vmap(tabu.begin, (None, 0, 0)))
        walkers = begin(own, inputs.astype(evaluator.levels.low.dtype), dice.astype(np.int32))
        call = jax.jit(tabu.walk).lower(own, allowed, walkers, np.int32(0)).compile()
    left = min(_MOST_STEPS * cells, incumbent.steps_left() // 2)
    spare = incumbent.time_left() / 2 if incumbent.options.iterations is None else 0
    while left > 0 and not incumbent.over() and incumbent.time_left() >= spare:
        with timed(progress, "searching", "solve_time"):
            steps = min(tabu.STEPS, left)
            walkers, left = call(own, allowed, walkers, np.int32(steps)), left - steps
            violations = np.asarray(walkers.violation)
            least = np.asarray(walkers.inputs, np.int64)[violations.argmin()]
            incumbent.count(
                steps, steps * len(inputs) * sum(each.size - 1 for each in graph.domains)
            )
            if violations.min() == 0:
                incumbent.offer(form, least, 0)
                return
            incumbent.note_near_miss("tables", int(violations.min()), partial(form.values, least))
