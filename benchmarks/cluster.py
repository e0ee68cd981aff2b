"""Moves scored by a local Dask cluster of two workers, against one of a single worker.

    python benchmarks/cluster.py FILE.fzn [--seconds S] [--seeds N]

Each worker is a process with one thread, on loopback. Home and the scheduler share the cores with
them, so the machine should be otherwise idle. A short run first loads JAX and the kernels. Choose a
model that ends with no proof, and whose time goes to a structure or the walks: search by
propagation scores no moves. Needs the `cluster` extra.
"""

from __future__ import annotations

import argparse
import logging

from distributed import LocalCluster

import vcbls


def moves(model: vcbls.Model, workers: int, seconds: float, seeds: int) -> int:
    with LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=logging.ERROR,
    ) as cluster:
        address, total = cluster.scheduler_address, 0
        vcbls.solve(model, time_limit=4, cluster=address)
        for seed in range(seeds):
            result = vcbls.solve(model, time_limit=seconds, seed=seed, cluster=address)
            count = int(result.statistics["moves"])
            print(
                f"{workers} worker(s), seed {seed}: {count:,} moves, objective {result.objective}"
            )
            total += count
        return total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("file")
    parser.add_argument("--seconds", type=float, default=15)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    model = vcbls.load(arguments.file)
    one, two = (moves(model, n, arguments.seconds, arguments.seeds) for n in (1, 2))
    print(f"two workers score {two / one:.2f} times the moves of one")


if __name__ == "__main__":
    main()
