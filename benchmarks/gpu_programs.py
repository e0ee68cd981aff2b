"""Compiles the search for a GPU with XLA's own GPU compiler, and looks for what waits for the host.

    JAX_PLATFORMS=cpu python benchmarks/gpu_programs.py [MODEL[,DATA...] ...]

It needs the `cuda` extra but no GPU: it describes an A100 to the compiler, and runs nothing there.
For each program it prints the loops, those whose length XLA knows, the branches, the calls out of
XLA, and the kernels. It fails if a length is unknown, or if there is a branch or such a call.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from gpu import own_models
from jax.experimental import topologies

import vcbls
from vcbls.classify import Policy
from vcbls.engine.levels import lay_out
from vcbls.kernels.wide import step, tabu
from vcbls.search.formulation import Formulation
from vcbls.search.relaxation import Relaxation
from vcbls.search.structured.searchers import searcher_for
from vcbls.search.wide import search, tabled
from vcbls.search.wide.crowd import Crowd
from vcbls.search.wide.structured import covering
from vcbls.xla.lockstep import rounds
from vcbls.xla.settings import own_settings

WALKERS = 128
ROW = "{:<24} {:<12} {:>6} {:>8} {:>9} {:>6} {:>8}"
COUNTED = (" while(", "known_trip_count", " conditional(", " custom-call(", " fusion(")
A100 = """platform_name: "CUDA" device_description_str: "A100" dnn_version_info {major: 9 minor: 8}
gpu_device_info {
  cuda_compute_capability {major: 8} core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936 l2_cache_size: 41943040
  device_memory_size: 85000000000 memory_bandwidth: 2039000000000
}"""


def programs(model: vcbls.Model) -> Iterator[tuple[str, Callable[..., Any], Any, bool]]:
    """The kind of search, its function, the arguments, and whether it has 64-bit integers."""
    simplified, optimising = model._source.simplified, model.sense != "satisfy"
    if structure := covering(simplified):
        for lockstep in Crowd(searcher_for(structure), 1).locksteps.values():
            own = tuple(type(x).__name__ == "State" for x in lockstep.signature.shapes())
            static, shapes = lockstep.traceable(own, WALKERS)
            yield structure.kind, partial(rounds.advance, **static), shapes, lockstep.signature.x64
        return
    relaxation = Relaxation(simplified, Policy())
    form, usual = Formulation(simplified, relaxation.classification), relaxation.usual
    laid = lay_out(form.graph)
    inputs = np.tile(laid.low, (WALKERS, 1))
    if problem := tabled.problem_of(form.graph, optimising, bool(usual.classification.implicit)):
        begin, dice = jax.vmap(tabu.begin, (None, 0, 0)), np.zeros(WALKERS, np.int32)
        with own_settings(True):
            walkers = jax.eval_shape(begin, problem.tables, inputs, dice)
        walk = partial(tabu.walk, optimising=optimising)
        yield "tables", walk, (problem, walkers, np.int32(0)), True
    else:
        walk = partial(step.walk, shape=step.Shape(WALKERS, 512), optimising=optimising)
        near = search.neighbours(form.lowered, usual.classification)
        yield "simple", walk, (laid, near, search.begin(laid, inputs, 0, 0), np.int32(0)), True


def main() -> int:
    try:
        machine = topologies.get_topology_desc("", "cuda", target_config=A100, topology="1x1x1")
    except NotImplementedError:
        raise vcbls.VcblsError("JAX has no compiler for CUDA: install vcbls[cuda]") from None
    there, waits = jax.sharding.SingleDeviceSharding(machine.devices[0]), False
    print(ROW.format("model", "search", "loops", "counted", "branches", "calls", "kernels"))
    given = ((Path(x.split(",")[-1]).stem, vcbls.load(*x.split(","))) for x in sys.argv[1:])
    for title, model in given if sys.argv[1:] else own_models():
        for kind, function, arguments, x64 in programs(model):
            with own_settings(x64):
                shapes = jax.tree.map(
                    lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=there), arguments
                )
                text = jax.jit(function).lower(*shapes).compile().as_text()
            loops, counted, branches, calls, _ = counts = [text.count(x) for x in COUNTED]
            print(ROW.format(title, kind, *counts), flush=True)
            waits |= bool(loops - counted or branches or calls)
    return int(waits)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except vcbls.VcblsError as error:
        sys.exit(f"gpu_programs.py: {error}")
