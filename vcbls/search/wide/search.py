"""The search for a GPU: by a structure, on score tables, or else by `kernels.wide.step`."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np

from vcbls.classify import Classification, Policy
from vcbls.engine.levels import lay_out
from vcbls.errors import VcblsError
from vcbls.graph.graph import Ints
from vcbls.kernels.wide.levels import Levels
from vcbls.kernels.wide.step import Neighbours, Shape, Walker, walk
from vcbls.lowering import Lowered
from vcbls.model.model import Var
from vcbls.presolve import Simplified
from vcbls.search.device import forced_walkers
from vcbls.search.formulation import Formulation
from vcbls.search.incumbent import Incumbent
from vcbls.search.relaxation import Relaxation
from vcbls.search.timing import timed
from vcbls.search.wide import tabled
from vcbls.search.wide.structured import StructureSearch, covering
from vcbls.xla.settings import exact

_STEP_CELLS = {"cpu": 1 << 17, "gpu": 1 << 27}  # walkers * moves * cells
_TABLE_WALKERS = {"cpu": 4, "gpu": 256}
_START_NODES = 1 << 21  # starts are made in Python; past so many nodes in all, walkers share them


def shape_for(cells: int, platform: str) -> Shape:
    lanes = max(_STEP_CELLS[platform] // cells, 32)
    moves = min(lanes, 512 if platform == "gpu" else 64)
    return Shape(forced_walkers() or min(lanes // moves, 256), moves)


def search(simplified: Simplified, policy: Policy, incumbent: Incumbent) -> None:
    """Runs on JAX's default device."""
    with timed(incumbent.progress, "building", "init_time"):
        structure = covering(simplified) if policy.implicit and policy.one_way else None
    if structure is not None:
        try:
            StructureSearch(structure, simplified, incumbent).run()
        except VcblsError:
            raise
        except Exception as error:  # the graph's walkers can solve any model
            incumbent.progress.log(f"doing without {structure.kind.lower()}: {error!r}")
            incumbent.searching_since = None
    if not incumbent.over():
        _walk(simplified, policy, incumbent)


@exact
def _walk(simplified: Simplified, policy: Policy, incumbent: Incumbent) -> None:
    options, progress = incumbent.options, incumbent.progress
    with timed(progress, "building", "init_time"):
        relaxation = Relaxation(simplified, policy)
        form = Formulation(simplified, relaxation.classification)
        incumbent.prove(form.proved_bound)
        if not form.graph.inputs:
            incumbent.settle(form)
            return
        usual, platform = relaxation.usual.classification, jax.default_backend()
        rng = np.random.default_rng(options.seed)

        def starts(walkers: int) -> Ints:
            distinct = range(min(walkers, 1 + _START_NODES // form.graph.nodes))
            found = [relaxation.start(form.lowered, rng, incumbent.warm_start) for _ in distinct]
            return np.resize(found, (walkers, form.graph.inputs))

        if problem := tabled.problem_of(form.graph, incumbent.optimising, bool(usual.implicit)):
            inputs = starts(forced_walkers() or _TABLE_WALKERS[platform])
        else:
            laid, near = lay_out(form.graph), neighbours(form.lowered, usual)
            shape = shape_for(len(laid.initial), platform)
            ceiling = int(form.graph.ceiling[form.graph.objective])
            walkers = begin(laid, starts(shape.walkers), ceiling, int(rng.integers(1 << 31)))
    if problem:
        tabled.search(problem, form, inputs, incumbent)
        return
    with timed(progress, "compiling", "jit_time"):
        call = walk.lower(laid, near, walkers, 0, shape, incumbent.optimising).compile()
    while not incumbent.over():
        with timed(progress, "searching", "solve_time"):
            steps = min(shape.steps, incumbent.steps_left())
            walkers = call(laid, near, walkers, steps)
            incumbent.count(steps, int(np.sum(jax.device_get(walkers.moves))))
            _report(walkers, form, incumbent)


def _report(walkers: Walker, form: Formulation, incumbent: Incumbent) -> None:
    found, target = jax.device_get((walkers.found, walkers.target))
    lucky = np.flatnonzero(found)
    if len(lucky):
        saved = np.asarray(walkers.saved, np.int64)
        for k in lucky[np.argsort(target[lucky], kind="stable")]:
            incumbent.offer(form, saved[k], int(target[k]) + incumbent.optimising)
    elif incumbent.cost is None:
        rows = np.asarray(walkers.rows, np.int64)
        least = rows.sum(1, dtype=float).argmin()
        incumbent.note_violation(form, rows[least], np.asarray(walkers.inputs, np.int64)[least])
    incumbent.flush_if_due()


@exact
def neighbours(lowered: Lowered, usual: Classification) -> Neighbours:
    """An input's group is its implicit constraint in `usual`, or else its array."""
    graph = lowered.graph
    group = np.zeros(graph.inputs, np.int64)
    for number, alike in enumerate(graph.groups):
        group[list(alike.inputs)] = number
    on_circuit, circuit, vertices = np.zeros(graph.inputs, bool), np.zeros_like(group), [-1]
    for number, implicit in enumerate(usual.implicit, len(graph.groups)):
        inputs = [lowered.input_of[x] if isinstance(x, Var) else -1 for x in implicit.terms]
        moving = [k for k in inputs if k >= 0]
        group[moving] = number
        if implicit.keeps in ("circuit", "subcircuit"):
            on_circuit[moving], circuit[moving] = True, len(vertices) - implicit.first
            vertices += inputs
    members, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    first = (sizes.cumsum() - sizes)[group]
    near = Neighbours(first, sizes[group], members, on_circuit, circuit, np.array(vertices))  # type: ignore[arg-type]
    return jax.device_put(near)  # type: ignore[no-any-return]


@exact
def begin(laid: Levels, inputs: np.ndarray, target: int, seed: int) -> Walker:
    """Walkers at `inputs` [walkers, inputs]."""
    count, dtype, rows = len(inputs), laid.initial.dtype, len(laid.rows)
    return Walker(
        key=jax.random.split(jax.random.key(seed), count),
        inputs=jnp.asarray(inputs.astype(dtype)),
        weights=jnp.asarray(np.ones((count, rows + 1), np.float32)),
        rows=jnp.asarray(np.zeros((count, rows), laid.signs.dtype)),
        target=jnp.asarray(np.full(count, target, dtype)),
        saved=jnp.asarray(inputs.astype(dtype)),
        found=jnp.asarray(np.zeros(count, bool)),
        moves=jnp.asarray(np.zeros(count, np.int32)),
    )
