"""Moves scored a second: score tables and the batched plans against a scalar incremental evaluator.

    python benchmarks/throughput.py FILE.fzn ... [--seconds S] [--kept] [--device D] [--csv FILE]

For each file and each family of moves, tabu search runs on that family alone. Its time has all
that an iteration takes: scoring the whole neighbourhood, choosing, making the move and the upkeep
of the table. The scalar evaluator scores the same moves from the same states and makes the same
ones, and the scores are checked equal. It is handed its moves, and does not choose. Only valid
moves count. The columns of the plans are of scoring alone, on a sample from the first state.
Needs the `compare` extra.
"""

from __future__ import annotations

import argparse
import csv
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any, NamedTuple

import jax
import numpy as np

from vcbls.classify import Policy, classify
from vcbls.compare.incremental import Incremental
from vcbls.engine.levels import lay_out
from vcbls.engine.listing import sample_moves
from vcbls.engine.neighbourhood.table import plan_table
from vcbls.engine.plan import is_dense
from vcbls.engine.scoring import Moves, Scorer
from vcbls.engine.segments import Segment, segments
from vcbls.errors import VcblsError
from vcbls.flatzinc import read
from vcbls.graph.graph import Graph, Ints
from vcbls.graph.starts import start
from vcbls.kernels.arena.machine import LANES
from vcbls.kernels.moves.enumeration import Family
from vcbls.kernels.moves.listing import SWEEP_WRITES
from vcbls.kernels.tabu.step import Event, Tabu
from vcbls.kernels.wide import levels
from vcbls.lowering import lower
from vcbls.presolve import Unsatisfiable, simplify
from vcbls.search.tabu.state import TabledSearch, TabuSearch

CSV_FORMAT = 2
NODE_VISITS = 1_000_000  # bounds a sample: its batches times the graph's nodes
SHORTEST_CALL = 0.004  # seconds; a sample is repeated within a call until that takes this long
ITERATIONS = 2000  # of a timed search, unless that takes the scalar evaluator over
EDGE_VISITS = 5_000_000
UNLIMITED = 1 << 30
SUMMARIES = {
    "flips": {Family.FLIP},
    "reassignments": {Family.REASSIGN, Family.RECOUNT},
    "swaps": {Family.BOOLEAN_SWAP, Family.SWAP},
    "circuit moves": {Family.CIRCUIT},
    "reassignments and flips": {Family.REASSIGN, Family.FLIP, Family.RECOUNT},
    "swaps and circuit moves": {Family.BOOLEAN_SWAP, Family.SWAP, Family.CIRCUIT},
} | {f"{family.name.lower()} alone": {family} for family in Family}


class Row(NamedTuple):
    """Speeds are in moves a second."""

    file: str
    family: Family
    nodes: int
    moves: int  # valid ones in the whole sweep, estimated from the sample
    lanes: float  # valid moves in a batch
    plan: str  # what tabu search chooses for this family: a table, or else a plan
    search: float  # tabu search, with all upkeep
    dense: float
    sparse: float
    incremental: float
    edges: float  # that the incremental evaluator visits for a move
    wide: float | None

    @property
    def ratio(self) -> float:
        return self.search / self.incremental

    @property
    def edge_nanoseconds(self) -> float:
        return 1e9 / self.incremental / max(self.edges, 1)


@contextmanager
def timed(times: dict[str, float], stage: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    times[stage] = time.perf_counter() - began


def searched_state(graph: Graph, seed: int) -> Ints:
    """A state some way into a search, since far more changes in a random one."""
    inputs = start(graph, np.random.default_rng(seed))
    search = TabuSearch(graph, inputs)
    if search.can_move:
        search.kernel.load()
        search.restart(inputs, seed)
        bound = None
        for _ in range(10):
            if search.run(1_000_000, 1 << 30, bound) == Event.SOLUTION:
                bound = search.objective - 1
            elif search[Tabu.EVENT]:
                break
    return search.current


def speed(seconds_for: Callable[[Moves], float], moves: Moves, valid: int, budget: float) -> float:
    """Of the fastest call within the budget."""
    spent = seconds_for(moves)
    repeats = min(int(SHORTEST_CALL / max(spent, 1e-6)) + 1, max(1_000_000 // len(moves.inputs), 1))
    repeated = Moves(*(np.tile(part, (repeats, 1)) for part in moves))
    least, deadline = spent, time.perf_counter() + budget - spent
    while time.perf_counter() < deadline:
        least = min(least, seconds_for(repeated) / repeats)
    return valid / max(least, 1e-9)


def wide_speed(graph: Graph, state: Ints, moves: Moves, expected: Any, arguments: Any) -> float:
    """The speed of the layout for GPUs, which scores whole levels for all moves at once."""
    with jax.default_device(jax.devices(arguments.device)[0]), jax.enable_x64(True):
        laid, inputs = lay_out(graph), jax.device_put(state)
        before = levels.totals(laid, levels.evaluate(laid, inputs[:, None]))
        on_device = jax.device_put(tuple(moves))
        check("wide", np.array(levels.score(laid, inputs, *on_device)) - np.array(before), expected)
        least, deadline = np.inf, time.perf_counter() + arguments.seconds
        while least == np.inf or time.perf_counter() < deadline:
            began = time.perf_counter()
            jax.block_until_ready(levels.score(laid, inputs, *on_device))
            least = min(least, time.perf_counter() - began)
    return len(moves.inputs) / least


def check(name: str, scores: Any, expected: Any) -> None:
    if not np.array_equal(scores, expected):
        sys.exit(f"the {name} scores differ from the incremental ones")


def begin(search: TabuSearch, state: Ints, seed: int) -> None:
    """Goes to the state and makes one iteration, which fills a table. No event will stop it."""
    search.restart(state, seed, greedy=False)
    search.arena.words[Tabu.ROUNDS] = -UNLIMITED
    search.run(UNLIMITED, 1, bound=-(1 << 62))


def fastest(seconds: Callable[[], float], budget: float) -> float:
    deadline = time.perf_counter() + budget
    least = min(seconds(), seconds())
    while time.perf_counter() < deadline:
        least = min(least, seconds())
    return least


def search_speed(search: TabuSearch, state: Ints, iterations: int, arguments: Any) -> float:
    def seconds_a_move() -> float:
        begin(search, state, arguments.seed)
        began = time.perf_counter()
        search.run(UNLIMITED, iterations)
        return (time.perf_counter() - began) / max(search[Tabu.MOVES], 1)

    return 1 / fastest(seconds_a_move, arguments.seconds)


def boolean_swaps(laid: list[Segment], state: Ints) -> Moves:
    pairs = []
    for segment in laid:
        inputs = np.array(segment.inputs)
        sides = np.meshgrid(inputs[state[inputs] == 1], inputs[state[inputs] == 0], -1)
        pairs.append(np.stack(sides, -1).reshape(-1, SWEEP_WRITES))
    return Moves(written := np.concatenate(pairs), 1 - state[written])


def replayed_speed(
    graph: Graph,
    laid: list[Segment],
    search: TabledSearch,
    state: Ints,
    iterations: int,
    arguments: Any,
) -> tuple[float, float]:
    """The scalar evaluator's on the moves that `search_speed` times, and its edges for a move."""
    begin(search, state, arguments.seed)
    first, parts = search.current, []
    judge, booleans = (
        Incremental(graph, first),
        [s for s in laid if s.family == Family.BOOLEAN_SWAP],
    )
    for _ in range(iterations):
        before, scores = search.current, search.scores()
        check("table's", scores[1:], judge.score(*scores.moves))
        listed = boolean_swaps(booleans, before) if booleans else scores.moves
        search.run(UNLIMITED, 1)
        if search[Tabu.MOVES] != len(listed.inputs):
            sys.exit("the table has other moves than the incremental evaluator")
        written = np.r_[np.flatnonzero(search.current != before), [-1] * SWEEP_WRITES][
            :SWEEP_WRITES
        ]
        move = Moves(written[None], search.current[written][None])
        judge.score(*move, commit=True)
        parts += [(*listed, np.zeros(len(listed.inputs), bool)), (*move, [True])]
    inputs, values, made = map(np.concatenate, zip(*parts, strict=True))
    writes = max(int((inputs >= 0).any(0).sum()), 1)
    moves = Moves(inputs[:, :writes].copy(), values[:, :writes].copy())
    rival, edges = Incremental(graph, first), []

    def seconds() -> float:
        rival.score(np.arange(graph.inputs)[None], first[None], commit=True)
        rival.replay(*moves, made)
        edges.append(rival.edges_visited)
        return rival.seconds

    count = max(int((~made).sum()), 1)
    return count / fastest(seconds, arguments.seconds), edges[0] / max(len(made), 1)


def measure(path: Path, arguments: Any) -> Iterator[Row]:
    times: dict[str, float] = {}
    with timed(times, "parse"):
        model = read(path)
    with timed(times, "build"):
        model = simplify(model).model
        graph = lower(model, classify(model, Policy())).graph
        plan = "dense" if is_dense(graph, "auto") else "sparse"
    state = searched_state(graph, arguments.seed)
    with timed(times, "lay out and compile both plans"):
        scorers = {"dense": Scorer(graph, state, True), "sparse": Scorer(graph, state, False)}
    stages = ", ".join(f"{stage} {seconds:.2f} s" for stage, seconds in times.items())
    print(f"{path.stem}: {graph.inputs} inputs, {graph.nodes} nodes, {plan}; {stages}")
    if arguments.kept:
        import kept_tables  # it turns Numba's vectoriser off

        if kept := kept_tables.measure(model, graph, state, arguments.seed):
            speeds = f"scalar {kept.scalar / 1e6:.1f}  batched {kept.batched / 1e6:.1f}"
            print(f"  the {kept.kind}'s table of {kept.entries} moves  M/s: {speeds}")
    rival = Incremental(graph, state)

    def rival_seconds(moves: Moves) -> float:
        rival.score(*moves)
        return rival.seconds

    batches = min(max(NODE_VISITS // graph.nodes, 16), 512)
    for family, (moves, stride) in sample_moves(graph, state, batches).items():
        scores = {name: scorer.score(moves) for name, scorer in scorers.items()}
        valid = scores["sparse"].valid
        count = int(valid.sum())
        if not count:
            continue
        packed = Moves(moves.inputs[valid], moves.values[valid])
        expected = rival.score(*packed)
        edges = rival.edges_visited / count
        for name, result in scores.items():
            check(name, (result.violation[result.valid], result.objective[result.valid]), expected)
        iterations = int(np.clip(EDGE_VISITS / (max(edges, 5) * count * stride), 2, ITERATIONS))
        laid = [segment for segment in segments(graph) if segment.family == family]
        if table := plan_table(graph, laid):
            search: TabuSearch = (tabled := TabledSearch(table, state))
            incremental, edges = replayed_speed(graph, laid, tabled, state, iterations, arguments)
        else:
            search = TabuSearch(graph, state, plan == "dense", laid)
            incremental = speed(rival_seconds, packed, count, arguments.seconds)
        yield Row(
            path.stem,
            family,
            graph.nodes,
            count * stride,
            LANES * count / len(valid),
            "table" if table else plan,
            search_speed(search, state, iterations, arguments),
            speed(scorers["dense"].seconds, moves, count, arguments.seconds),
            speed(scorers["sparse"].seconds, moves, count, arguments.seconds),
            incremental,
            edges,
            wide_speed(graph, state, packed, expected, arguments) if arguments.device else None,
        )


def show(row: Row) -> None:
    names = ("search", "dense", "sparse", "incremental", "wide")[: 4 if row.wide is None else 5]
    speeds = "  ".join(f"{name} {getattr(row, name) / 1e6:7.3f}" for name in names)
    print(
        f"  {row.family.name.lower():12} {row.moves:7} moves  {row.plan:6}  M/s: {speeds}"
        f"  ({row.edge_nanoseconds:4.1f} ns/edge)  ratio {row.ratio:5.2f}",
        flush=True,
    )


def summarise(rows: list[Row]) -> None:
    print("\nGeometric means over the files of the ratio to the incremental evaluator:")
    for title, families in SUMMARIES.items():
        by_file: dict[str, list[Row]] = {}
        for row in rows:
            if row.family in families:
                by_file.setdefault(row.file, []).append(row)
        # A file's ratio is that of the times to score all its moves of these families.
        ratios = [
            sum(row.moves / row.incremental for row in own)
            / sum(row.moves / row.search for row in own)
            for own in by_file.values()
        ]
        if ratios:
            ahead = f"ahead on {sum(ratio >= 1 for ratio in ratios)} of {len(ratios)} files"
            print(f"  {title}: {geometric_mean(ratios):.2f}, {ahead}")
    if rows:
        nanoseconds = median(row.edge_nanoseconds for row in rows)
        print(f"The incremental evaluator took a median {nanoseconds:.1f} ns for an edge.")


def main() -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").partition("\n")[0])
    parser.add_argument("files", nargs="+", type=Path, help="FlatZinc files")
    parser.add_argument("--seconds", type=float, default=0.2, help="for each figure")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--kept", action="store_true", help="also time a scalar score table")
    parser.add_argument("--device", choices=("cpu", "gpu"), help="also time the wide layout there")
    parser.add_argument("--csv", type=Path, help="write the figures to this file")
    arguments = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    try:
        jax.devices(arguments.device)
    except RuntimeError:
        parser.error(f"JAX finds no {arguments.device} device")
    rows = []
    for path in arguments.files:
        try:
            for row in measure(path, arguments):
                show(row)
                rows.append(row)
        except (VcblsError, Unsatisfiable) as error:
            print(f"{path.stem}: skipped: {str(error) or 'it has no solution'}")
    summarise(rows)
    if arguments.csv:
        with arguments.csv.open("w", newline="") as file:
            lines = [(CSV_FORMAT, row.file, row.family.name.lower(), *row[2:]) for row in rows]
            csv.writer(file).writerows([("format", *Row._fields), *lines])


if __name__ == "__main__":
    main()
