"""The search for a GPU beside the search for a CPU, on the same models and for the same time.

    python benchmarks/gpu.py [MODEL[,DATA...] ...] [--seconds S] [--walkers N ...]

Without models it makes its own: vehicle routes, a job shop, an assignment, and queens, which has
no structure. It prints the device, and for each run the objective, the steps and the moves a
second, and the time to compile, which the limit leaves out. With `--walkers` it runs each of those
numbers of walkers, on the CPU if JAX finds no GPU.
"""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

import vcbls

EXAMPLES = Path(__file__).parents[1] / "examples"
ROW = "{:<24} {:<12} {:>12} {:>8} {:>10} {:>15} {:>8}"
ASSIGNMENT = """
include "all_different.mzn";
int: n; array [1..n, 1..n] of int: flow; array [1..n, 1..n] of int: distance;
array [1..n] of var 1..n: place;
constraint all_different(place);
solve minimize sum (i, j in 1..n where i < j) (flow[i, j] * distance[place[i], place[j]]);
"""


def own_models() -> Iterator[tuple[str, vcbls.Model]]:
    rng = np.random.default_rng(0)
    x, y = rng.integers(1000, size=(2, 101))
    demand = rng.integers(1, 20, 100)
    data = {"customers": 100, "vans": 14, "capacity": 100, "x": x, "y": y, "demand": demand}
    yield "100 customers", vcbls.load(EXAMPLES / "vans.mzn", data=data)
    machine = rng.permuted(np.tile(np.arange(1, 16), (15, 1)), axis=1)
    data = {"jobs": 15, "machines": 15, "machine": machine, "length": rng.integers(1, 99, (15, 15))}
    yield "15 by 15 job shop", vcbls.load(EXAMPLES / "workshop.mzn", data=data)
    flow, distance = (np.triu(x, 1) + np.triu(x, 1).T for x in rng.integers(99, size=(2, 50, 50)))
    yield (
        "50 facilities",
        vcbls.loads(ASSIGNMENT, data={"n": 50, "flow": flow, "distance": distance}),
    )
    yield "100 queens", vcbls.load(EXAMPLES / "queens.mzn", data={"n": 100})


def report(title: str, search: str, result: vcbls.Result) -> None:
    counts, seconds = result.statistics, max(result.statistics["solveTime"], 1e-9)
    outcome = result.status if result.objective is None else result.objective
    rates = (f"{counts[name] / seconds:,.0f}" for name in ("iterations", "moves"))
    columns = (title, search, outcome, f"{seconds:.1f}", *rates, f"{counts['jitTime']:.1f}")
    print(ROW.format(*columns), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("models", nargs="*", metavar="MODEL[,DATA...]")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--walkers", type=int, nargs="+", default=[None], metavar="N")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--no-cpu", action="store_true", help="leave out the search for a CPU")
    arguments = parser.parse_args()
    print(f"JAX {jax.__version__} on {jax.devices()[0].device_kind}")
    print(ROW.format("model", "search", "objective", "seconds", "steps/s", "moves/s", "compile"))
    given = ((Path(x.split(",")[-1]).stem, vcbls.load(*x.split(","))) for x in arguments.models)
    for title, model in given if arguments.models else own_models():
        limits = {"time_limit": arguments.seconds, "seed": arguments.seed}
        for walkers in arguments.walkers:
            os.environ["VCBLS_FORCE_WALKERS"] = "" if walkers is None else str(walkers)
            search = "gpu" if walkers is None else f"{walkers} walkers"
            report(title, search, vcbls.solve(model, device="gpu", **limits))
        if not arguments.no_cpu:
            report(title, "one CPU core", vcbls.solve(model, device="cpu", **limits))


if __name__ == "__main__":
    try:
        main()
    except vcbls.VcblsError as error:
        sys.exit(f"gpu.py: {error}")
