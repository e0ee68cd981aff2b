"""The time of a step of `vcbls.tabu_search` under `jax.jit` and `lax.scan`, with default options.

    python benchmarks/steps.py MODEL[,DATA...] NEIGHBOURHOOD NAME [--moves N] [--steps N]

The neighbourhood is a method of the engine, such as `swaps`. With `--moves`, a step scores only so
many of its moves, drawn once. The time is the least of three runs.
"""

from __future__ import annotations

import argparse
import time
from math import prod

import jax
import numpy as np

import vcbls

NEIGHBOURHOODS = ("swaps", "reassignments", "flips", "relocations", "reversals", "exchanges")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("model", metavar="MODEL[,DATA...]")
    parser.add_argument("neighbourhood", choices=NEIGHBOURHOODS)
    parser.add_argument("name")
    parser.add_argument("--moves", type=int)
    parser.add_argument("--steps", type=int, default=2000)
    arguments = parser.parse_args()
    try:
        engine = vcbls.load(*arguments.model.split(",")).compile()
        moves = getattr(engine, arguments.neighbourhood)(arguments.name)
    except vcbls.VcblsError as error:
        parser.exit(1, f"steps.py: {error}\n")
    if arguments.moves:
        size = arguments.moves, len(moves.shape)
        moves = moves[tuple(np.random.default_rng(0).integers(moves.shape, size=size).T)]
    init, step = vcbls.tabu_search(engine, moves)
    keys = jax.random.split(jax.random.key(0), arguments.steps)
    run = jax.jit(lambda walk: jax.lax.scan(lambda walk, key: step(key, walk), walk, keys)[0])
    first, seconds = init(engine.start(0)), []
    for _ in range(4):  # the first compiles
        began = time.perf_counter()
        walk = jax.block_until_ready(run(first))
        seconds.append(time.perf_counter() - began)
    print(str(engine).partition("\n")[0])
    print(
        f"{prod(moves.shape):,} moves in {1e6 * min(seconds[1:]) / arguments.steps:,.0f} "
        f"microseconds a step; violation {walk.best.violation}, objective {walk.best.objective}"
    )


if __name__ == "__main__":
    main()
