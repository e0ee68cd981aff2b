"""The paper's search as a program on a `Machine`: the greedy phase and both tabu phases.

Each turn of the loop handles one batch. It either scores the next moves of a sweep and
remembers the best, or it makes the move that the finished sweep chose. So a call can return
in the middle of an iteration, however large the neighbourhood is.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum, auto

import jax.numpy as jnp
import numpy as np
from jax import Array

from vcbls.kernels.arena import dice
from vcbls.kernels.arena.batch import Batch
from vcbls.kernels.arena.machine import LANES, Machine, RealRegister, at_lane, least_lane, real
from vcbls.kernels.arena.records import (
    MOVES,
    PROGRAM_REGISTERS,
    SLOT,
    Change,
    Node,
    Register,
    Write,
    objective,
)
from vcbls.kernels.arrays import ordered, unordered
from vcbls.kernels.moves.enumeration import Cursor, next_batch
from vcbls.kernels.neighbourhood.records import TabuInput
from vcbls.xla.pin import pin

# These three are the paper's.
LEAST_TENURE = 2
IDLE_CYCLES = 3  # of the greedy phase, before it ends
ROUNDS = 5  # times that the tenure reaches its greatest value, before a restart

_GREATEST_WEIGHT = 2.0**60


class Phase(IntEnum):
    START = 0  # the pending changes lead to a start, and are no iteration
    GREEDY = auto()
    SATISFY = auto()
    OPTIMISE = auto()


class Event(IntEnum):
    """Why the program needs the host."""

    NONE = 0
    SOLUTION = auto()  # the current state is one, and within the bound
    STUCK = auto()


class Tabu(IntEnum):
    """The search's integer registers."""

    WORK_LIMIT = PROGRAM_REGISTERS  # a call returns when the engine's WORK reaches this,
    ITERATION_LIMIT = auto()  # or ITERATIONS this,
    EVENT = auto()  # or at an event
    ITERATIONS = auto()
    MOVES = auto()  # valid moves scored
    BOUND = auto()  # a solution has at most this objective
    PHASE = auto()
    CHOSEN = auto()  # the next batch makes the pending changes
    PENDING = auto()  # address of the first `Change`
    PENDING_END = auto()
    SWEEP_END = auto()  # the end of all segments; the greedy phase sweeps only the first few
    CYCLE_ENDED = auto()
    IDLE = auto()  # greedy cycles that have ended since the last gain
    CLOCK = auto()  # tabu iterations since the start
    TENURE = auto()
    GREATEST_TENURE = auto()
    TENURE_STEP = auto()
    ROUNDS = auto()
    STALLED = auto()  # iterations without progress at this tenure,
    PATIENCE = auto()  # and how many make it grow
    STREAK = auto()  # feasible iterations in a row, or minus the infeasible ones,
    STRETCH = auto()  # and how many make a weight grow


class Measure(RealRegister):
    """Floats only rank moves: whether a state is a solution is decided in integers."""

    ALPHA = PROGRAM_REGISTERS + 32
    BETA = auto()  # 0 until the first solution
    VIOLATION = auto()
    LEAST_VIOLATION = auto()
    COST = auto()  # of the pending move
    LOT = auto()  # its random number, which breaks ties


def tabu(m: Machine, dense: bool) -> None:
    """Searches until a limit or an event."""
    batch = Batch(m, dense)

    def turn(_: None) -> None:
        chosen = m[Tabu.CHOSEN] != 0
        batch.begin()
        m.either(chosen, lambda: _replay(batch), lambda: _propose(batch))
        batch.propagate()
        m.either(chosen, lambda: _make(batch), lambda: _rank(batch))
        m[Register.WORK] += 20

    m.loop(lambda _: going(m), turn, None)


def going(m: Machine) -> Array:
    work_limit, iteration_limit, event, iterations = m.record(Tabu.WORK_LIMIT, 4)
    return (m[Register.WORK] < work_limit) & (iterations < iteration_limit) & (event == 0)


def _propose(batch: Batch) -> None:
    m = batch.m
    greedy = m[Tabu.PHASE] == Phase.GREEDY
    ended = next_batch(batch, greedy)
    m[Tabu.CYCLE_ENDED] = ended
    m[Tabu.CHOSEN] = ended | (greedy & (m[Cursor.OFFSET] == 0))
    batch.load()


def _rank(batch: Batch) -> None:
    m = batch.m
    valid, clock = batch.results.valid, m[Tabu.CLOCK]
    m[Tabu.MOVES] += valid.sum(dtype=m.dtype)
    end = MOVES + SLOT * m[Register.WRITES]

    def any_free(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        at, free = carry
        inputs = TabuInput(m, Write(m, at).inputs)
        return at + SLOT, free | m.word((inputs.address != 0) & (inputs.tabu_until <= clock))

    start = (m.word(MOVES), jnp.zeros(LANES, m.dtype))
    free = m.loop(lambda carry: carry[0] < end, any_free, start)[1] != 0

    def note(node: Node, amount: Array) -> None:
        change = Change(m, m[Tabu.PENDING_END])
        change.input, change.amount = node.address, amount
        m[Tabu.PENDING_END] = change.address + Change.WORDS

    def remember(lane: Array) -> None:
        m[Tabu.PENDING_END] = m[Tabu.PENDING]
        batch.each_written(lane, note)

    goal = objective(m)
    rank(m, valid != 0, free, batch.results.score, goal.value, batch.change(goal), remember)


def rank(
    m: Machine,
    valid: Array,
    free: Array,
    score: Array,
    goal: Array,
    change: Array,
    remember: Callable[[Array], None],
) -> None:
    """Calls `remember(lane)` with the best acceptable move, if that beats the pending one.

    `score` [lanes] is how the violation changes, and `change` [lanes] the objective, now `goal`.
    """
    violation = m[Measure.VIOLATION] + score
    solves = (violation <= 0) & (goal + change <= m[Tabu.BOUND])
    aspires = solves | (violation < m[Measure.LEAST_VIOLATION])
    cost = m[Measure.ALPHA] * score + m[Measure.BETA] * real(change)
    acceptable = pin(m.word(valid & (free | aspires) & (cost <= m[Measure.COST])))

    def contend() -> None:
        costs = pin(jnp.where(acceptable != 0, cost, np.inf))
        least = pin(unordered(ordered(costs).min()))
        lots = pin(jnp.where(costs == least, dice.uniform(m, LANES), 2))
        lane = m.word(least_lane(lots, 0))
        lot = at_lane(lots, lane)

        def take() -> None:
            m[Measure.COST] = least
            m[Measure.LOT] = lot
            remember(lane)

        m.when((least < m[Measure.COST]) | (lot < m[Measure.LOT]), take)

    m.when(acceptable.max() != 0, contend)


def forbid(m: Machine, node: TabuInput) -> None:
    """Makes an input that has moved tabu."""
    tenure = m[Tabu.TENURE] + dice.below(m, m[Tabu.TENURE_STEP] + 1)
    node.tabu_until = jnp.where(m[Tabu.PHASE] >= Phase.SATISFY, m[Tabu.CLOCK] + 1 + tenure, 0)


def _replay(batch: Batch) -> None:
    """Starts the pending changes in every lane, and makes their inputs tabu."""
    m = batch.m

    def one(entry: Array) -> None:
        change = Change(m, entry).hold()
        node = TabuInput(m, change.input)
        batch.push(node, jnp.full(LANES, change.amount))
        forbid(m, node)
        node.note_change()

    m.each(m[Tabu.PENDING], m[Tabu.PENDING_END], one, Change.WORDS)


def _make(batch: Batch) -> None:
    """Commits the pending move, which may be none."""
    batch.commit(batch.m.word(0))
    conclude(batch.m, lambda: _violation(batch.m))


def conclude(m: Machine, violation: Callable[[], Array]) -> None:
    """Ends an iteration whose move has been made, and prepares the next."""
    phase, feasible = m[Tabu.PHASE], m[Register.VIOLATED] == 0
    solved = pin(feasible & (objective(m).value <= m[Tabu.BOUND]))
    m[Tabu.ITERATIONS] += m.word(phase != Phase.START)

    # The greedy phase is over when its sweep is empty, too.
    idle = jnp.where(m[Measure.COST] < 0, -1, m[Tabu.IDLE]) + m[Tabu.CYCLE_ENDED]
    m[Tabu.IDLE] = idle
    greedy = (phase <= Phase.GREEDY) & (idle < IDLE_CYCLES) & (m[Cursor.FIRST] < m[Cursor.END])
    greedy = pin(greedy & ~feasible)
    optimising = feasible | (phase == Phase.OPTIMISE)
    m[Tabu.PHASE] = jnp.where(
        greedy, Phase.GREEDY, jnp.where(optimising, Phase.OPTIMISE, Phase.SATISFY)
    )

    def go_on() -> None:
        m[Cursor.SEGMENT] = m[Cursor.FIRST]
        m[Cursor.COLUMN] = 0
        m[Cursor.END] = m[Tabu.SWEEP_END]
        m[Measure.BETA] = jnp.maximum(m[Measure.BETA], real(optimising))
        _adapt_tenure(m, solved, violation())
        m.when(optimising, lambda: _adapt_weights(m, feasible, solved))

    m.when(~greedy, go_on)
    m[Tabu.EVENT] = jnp.where(
        solved, Event.SOLUTION, m.word(m[Tabu.ROUNDS] >= ROUNDS) * Event.STUCK
    )
    m[Tabu.CHOSEN] = 0
    m[Tabu.PENDING_END] = m[Tabu.PENDING]
    # In the greedy phase, the value that the input has is a candidate as well.
    m[Measure.COST] = jnp.where(greedy, 0, np.inf)
    m[Measure.LOT] = dice.uniform(m)


def _adapt_tenure(m: Machine, solved: Array, violation: Array) -> None:
    least = m[Measure.LEAST_VIOLATION]
    m[Measure.VIOLATION] = violation
    m[Measure.LEAST_VIOLATION] = jnp.minimum(violation, least)
    m[Tabu.CLOCK] += 1
    tenure, greatest, step, rounds, stalled, patience = m.record(Tabu.TENURE, 6)
    progress = solved | (violation < least)
    stalled = jnp.where(progress, 0, stalled + 1)
    grows = stalled >= patience
    tenure = jnp.where(solved, tenure >> 1, tenure - m.word(progress) + step * m.word(grows))
    wraps = grows & (tenure >= greatest)
    m[Tabu.TENURE] = jnp.where(wraps, LEAST_TENURE, jnp.maximum(tenure, LEAST_TENURE))
    m[Tabu.ROUNDS] = jnp.where(solved, 0, rounds + m.word(wraps))
    m[Tabu.STALLED] = jnp.where(grows, 0, stalled)


def _adapt_weights(m: Machine, feasible: Array, solved: Array) -> None:
    streak, stretch = m.record(Tabu.STREAK, 2)
    streak = jnp.where(feasible, jnp.maximum(streak, 0) + 1, jnp.minimum(streak, 0) - 1)
    m[Tabu.STREAK] = jnp.where(solved | (jnp.abs(streak) >= stretch), 0, streak)
    alpha = m[Measure.ALPHA] * jnp.where(streak <= -stretch, 2, 1)
    beta = m[Measure.BETA] * jnp.where(~solved & (streak >= stretch), 2, 1)
    # Only their ratio counts, so the lesser stays at 1.
    lesser = jnp.minimum(alpha, beta)
    m[Measure.ALPHA] = jnp.minimum(alpha / lesser, _GREATEST_WEIGHT)
    m[Measure.BETA] = jnp.minimum(beta / lesser, _GREATEST_WEIGHT)


def _violation(m: Machine) -> Array:
    """Summed anew, because a running float would drift."""
    begin, count = m[Register.VIOLATED_ROWS], m[Register.VIOLATED]

    def add(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        at, total = carry
        return at + 1, total + real(jnp.abs(Node.listed(m, at).value))

    m[Register.WORK] += count >> 1
    return m.loop(lambda carry: carry[0] < begin + count, add, (begin, real(0)))[1]
