"""The search step of the portfolio's members: one program, whose `Setting`s make the member.

A step focuses on a violated row or on the objective, scores a batch of moves on inputs that are
to blame, and makes the best if it lowers the weighted cost. If it does not, the focus gains
weight. With heat the choice is a heat bath instead, which is annealing; with a tenure, inputs
that just moved are tabu; and a chain makes a worsening move, repairs what that broke, and is
undone unless the total gains.
"""

from __future__ import annotations

from enum import IntEnum, auto
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from vcbls.graph.graph import Op
from vcbls.kernels.arena import dice
from vcbls.kernels.arena.batch import Batch
from vcbls.kernels.arena.machine import (
    LANES,
    Machine,
    RealRegister,
    at_lane,
    least_lane,
    real,
)
from vcbls.kernels.arena.records import (
    NODES,
    PROGRAM_REGISTERS,
    Change,
    Node,
    Register,
    objective,
    violated_row,
)
from vcbls.kernels.arena.views import Integer
from vcbls.kernels.moves.groups import Input, Kind, Members, Tally
from vcbls.kernels.moves.sampling import sample
from vcbls.kernels.walk.blame import blame
from vcbls.xla.pin import pin

LONGEST_CHAIN = 64
_RESCALE_AT = 1e12


class Walk(IntEnum):
    """The walk's integer registers."""

    WORK_LIMIT = PROGRAM_REGISTERS  # a call returns when the engine's WORK reaches this,
    STEP_LIMIT = auto()  # or STEPS this
    STEPS = auto()
    MOVES = auto()  # valid moves scored
    CLOCK = auto()  # moves made
    BOUND = auto()  # the objective is violated above this
    FEWEST = auto()  # the fewest violated rows that were saved
    SAVES = auto()
    SAVED_COST = auto()
    DONE = auto()  # a solution was saved that cannot be bettered
    FOCUS = auto()
    ROOT = auto()  # the focus of the chain's first step
    DEPTH = auto()  # steps of the chain so far; -1 asks for the log to be undone
    CHAIN_CLOCK = auto()
    TALLY = auto()  # address of the `Tally` that this batch counts for
    LOG = auto()  # address of the first `Change` that undoes the chain
    LOG_END = auto()
    UNSAVED = auto()  # address of [inputs]: those that changed since the last save
    UNSAVED_END = auto()


class Tracked(RealRegister):
    """What the walk adapts as it goes."""

    INCREMENT = PROGRAM_REGISTERS + 32  # it grows, which makes old weights decay
    GOAL_WEIGHT = auto()
    GOAL_SCALE = auto()  # the usual size of a change of the objective
    TEMPERATURE = auto()  # in units of the objective
    CHAIN_COST = auto()
    WORST = auto()  # the greatest harm that the last move did to a row


class Setting(RealRegister):
    """What the host chooses; `members.Member` explains each."""

    PICKS = PROGRAM_REGISTERS + 64
    WIDTH = auto()
    UNFOCUSED = auto()
    PLATEAU = auto()
    FORCE = auto()
    TENURE = auto()
    CHAIN = auto()
    CHAIN_DEPTH = auto()
    DECAY = auto()
    DAMPING = auto()
    GOAL_RATE = auto()
    GOAL_INFEASIBLE = auto()
    PULL = auto()
    UPHILL = auto()


class WalkInput(Input):
    """What the walk keeps in an input's record."""

    moved = Integer()  # the CLOCK at its last change
    picked = Integer()  # the last batch that tried it
    saved = Integer()  # its value in the best state
    unsaved = Integer()  # 1 if it is listed in UNSAVED


class Repertoire(NamedTuple):
    """What a kernel can do. The whole serves every graph; a part compiles in less time."""

    ops: tuple[Op, ...] = tuple(Op)
    kinds: tuple[Kind, ...] = tuple(Kind)  # always with REASSIGN


WHOLE = Repertoire()


def walk(m: Machine, dense: bool, repertoire: Repertoire = WHOLE) -> None:
    """Takes steps until a limit is reached and no chain is open."""
    batch = Batch(m, dense, repertoire.ops)

    def going(_: None) -> Array:
        within = (m[Register.WORK] < m[Walk.WORK_LIMIT]) & (m[Walk.STEPS] < m[Walk.STEP_LIMIT])
        return (m[Walk.DEPTH] != 0) | (within & (m[Walk.DONE] == 0))

    m.loop(going, lambda _: _step(batch, repertoire.kinds), None)


def _step(batch: Batch, kinds: tuple[Kind, ...]) -> None:
    m = batch.m
    undoing, work = m[Walk.DEPTH] < 0, m[Register.WORK]
    batch.begin()
    m.either(undoing, lambda: _undo(batch), lambda: _propose(batch, kinds))
    batch.propagate()

    def undone() -> tuple[Array, Array]:
        m[Walk.DEPTH] = 0
        return m.word(0), jnp.asarray(False)

    lane, gained = m.either(undoing, undone, lambda: _choose(batch))
    m.when(lane >= 0, lambda: _make(batch, lane))
    closed = m[Walk.DEPTH] == 0
    m.when(closed & ~gained, lambda: _bump(m))
    m[Walk.LOG_END] = jnp.where(closed, m[Walk.LOG], m[Walk.LOG_END])
    m[Register.WORK] += 40
    tally = Tally(m, m[Walk.TALLY])
    tally.work += m[Register.WORK] - work
    tally.gains += m.word(gained)


def _undo(batch: Batch) -> None:
    m = batch.m

    def one(entry: Array) -> None:
        change = Change(m, entry).hold()
        batch.push(Node(m, change.input), jnp.full(LANES, change.amount))

    m.each(m[Walk.LOG], m[Walk.LOG_END], one, Change.WORDS)


def _excess(m: Machine) -> Array:
    return objective(m).value - m[Walk.BOUND]


def _propose(batch: Batch, kinds: tuple[Kind, ...]) -> None:
    m = batch.m
    chained, goal = m[Walk.DEPTH] > 0, m[Register.OBJECTIVE]
    violated, excess = m[Register.VIOLATED], _excess(m)
    drawn = dice.below(m, violated + m.word(excess > 0))
    focus = jnp.where(drawn < violated, violated_row(m, drawn).address, goal)
    focus = pin(jnp.where(chained, m[Walk.FOCUS], focus))
    m[Walk.FOCUS] = focus
    m[Walk.ROOT] = jnp.where(chained, m[Walk.ROOT], focus)
    further = jnp.where(dice.chance(m, 0.5), jnp.maximum(excess, 1), m.largest >> 2)
    wanted = jnp.where(focus == goal, -further, -Node(m, focus).value)
    unfocused = (
        (m[Register.INPUTS] > 0) & ~chained & (focus == goal) & dice.chance(m, m[Setting.UNFOCUSED])
    )
    tenure = m.word(dice.uniform(m) * 2 * m[Setting.TENURE])
    recent = pin(jnp.where(chained, m[Walk.CLOCK] - m[Walk.CHAIN_CLOCK], tenure))
    clock, luck = m[Walk.CLOCK], dice.uniform(m)

    def tabu(node: Node) -> Array:
        age = clock - WalkInput.of(node).moved
        return (age >= 0) & (age < recent)

    def anywhere() -> tuple[Array, Array]:
        node = Node(m, NODES).onward(dice.below(m, m[Register.INPUTS]))
        return node.address, node.floor + dice.below(m, node.size)

    def pick(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        picks, used = carry
        blamed, hint = m.either(unfocused, anywhere, lambda: blame(m, batch.ops, focus, wanted))
        node = WalkInput(m, blamed)

        def fill() -> Array:
            group = Members(m, node.group)
            kind = pin(m.word(group.odds < luck).sum(dtype=m.dtype))
            room = jnp.minimum(LANES - used, m.word(m[Setting.WIDTH]))
            # A domain that was not offered whole is worth another draw.
            whole = (kind == Kind.REASSIGN) & (node.size <= room)
            node.picked = jnp.where(whole, m[Register.BATCH], 0)
            m[Walk.TALLY] = jnp.where(chained, m[Walk.TALLY], group.address + kind)
            m[Register.WORK] += 15
            return used + sample(batch, node, hint, kind, used, room, kinds)

        fresh = (blamed != 0) & (node.picked != m[Register.BATCH]) & ~tabu(node)
        # Drawing an input again hints that there are few to draw.
        return picks - jnp.where(fresh, 1, 2), m.either(fresh, fill, lambda: used)

    start = (m.word(m[Setting.PICKS]), m.word(0))
    m.loop(lambda carry: (carry[0] > 0) & (carry[1] < LANES), pick, start)
    batch.load(tabu)


def _choose(batch: Batch) -> tuple[Array, Array]:
    """The lane to commit, or -1, and whether that ends in a gain."""
    m = batch.m
    valid, focus, depth = batch.results.valid != 0, Node.listed(m, Walk.FOCUS), m[Walk.DEPTH]
    m[Walk.STEPS] += 1
    m[Walk.MOVES] += batch.results.valid.sum(dtype=m.dtype)

    change, excess, pull = batch.change(objective(m)), _excess(m), m[Setting.PULL]
    of_excess = real(jnp.maximum(excess + change, 0) - jnp.maximum(excess, 0))
    goal_weight = m[Tracked.GOAL_WEIGHT]
    cost = batch.results.score + goal_weight * (pull * real(change) + (1 - pull) * of_excess)
    cost = pin(jnp.where(valid, cost, np.inf))
    # Rounding leaves a move that changes nothing with a cost of nearly, not exactly, zero.
    noise = 1e-5 * m[Tracked.INCREMENT]
    turn = dice.below(m, LANES)

    def heat_bath() -> tuple[Array, Array]:
        heat = m[Tracked.TEMPERATURE] * goal_weight
        jittered = pin(cost + heat * jnp.log(-jnp.log(dice.uniform(m, LANES))))
        lane = m.word(least_lane(jittered, turn))
        taken = at_lane(jittered, lane) < heat * jnp.log(-jnp.log(dice.uniform(m)))
        # Steer the temperature to where the share of steps that go uphill is as set.
        uphill = taken & (at_lane(cost, lane) > noise)
        steered = m[Tracked.TEMPERATURE] * (1 + 0.01 * (m[Setting.UPHILL] - real(uphill)))
        m[Tracked.TEMPERATURE] = jnp.clip(steered, 1e-6, 1e15)
        m[Register.WORK] += 10
        return lane, taken

    def descend() -> tuple[Array, Array]:
        lane = m.word(least_lane(cost, turn))
        luck = dice.uniform(m)
        limit = jnp.where(luck < m[Setting.PLATEAU], noise, -noise)
        limit = jnp.where(luck < m[Setting.FORCE], np.inf, limit)
        return lane, at_lane(cost, lane) < limit

    lane, taken = m.either((m[Setting.UPHILL] > 0) & (depth == 0), heat_bath, descend)
    size = real(jnp.abs(at_lane(change, lane)))
    m[Tracked.GOAL_SCALE] += jnp.where(size > 0, 0.01 * (size - m[Tracked.GOAL_SCALE]), 0)
    so_far = jnp.where(depth > 0, m[Tracked.CHAIN_COST], 0)
    gained = so_far + at_lane(cost, lane) < -noise

    def extend() -> Array:
        sign = jnp.where(focus.address == m[Register.OBJECTIVE], 1, focus.sign)
        mending = pin(jnp.where(sign * batch.change(focus) < 0, cost, np.inf))
        lane = m.word(least_lane(mending, turn))
        found = (at_lane(mending, lane) < np.inf) & (real(depth + 1) < m[Setting.CHAIN_DEPTH])
        m[Tracked.CHAIN_COST] = so_far + at_lane(cost, lane)
        m[Walk.CHAIN_CLOCK] = jnp.where(depth > 0, m[Walk.CHAIN_CLOCK], m[Walk.CLOCK])
        m[Walk.DEPTH] = jnp.where(found, depth + 1, jnp.where(depth > 0, -1, 0))
        return jnp.where(found, lane, -1)

    def close() -> Array:
        m[Walk.DEPTH] = 0
        return jnp.where(taken | gained, lane, -1)

    chain = jnp.where(depth > 0, ~gained, ~taken & dice.chance(m, m[Setting.CHAIN]))
    return m.either(chain, extend, close), gained & (taken | (depth > 0))


def _make(batch: Batch, lane: Array) -> None:
    m = batch.m
    clock, logging = m[Walk.CLOCK] + 1, m[Walk.DEPTH] > 0
    m[Walk.CLOCK] = clock

    def note(written: Node, amount: Array) -> None:
        node = WalkInput.of(written)
        undo, unsaved = Change(m, m[Walk.LOG_END]), m[Walk.UNSAVED_END]
        undo.input, undo.amount = node.address, -amount
        m[Walk.LOG_END] = undo.address + Change.WORDS * m.word(logging)
        m[unsaved] = node.address
        m[Walk.UNSAVED_END] = unsaved + 1 - node.unsaved
        node.unsaved = 1
        node.moved = clock
        node.note_change()

    def follow_harm(row: Node, change: Array) -> None:
        harm = row.weight * real(change)
        worst = m[Tracked.WORST]
        m[Walk.FOCUS] = jnp.where(harm > worst, row.address, m[Walk.FOCUS])
        m[Tracked.WORST] = jnp.maximum(harm, worst)

    batch.each_written(lane, note)
    # A chain goes on where this move does most harm: at a row, or else at the objective.
    goal = objective(m)
    m[Tracked.WORST] = jnp.maximum(
        m[Tracked.GOAL_WEIGHT] * real(at_lane(batch.change(goal), lane)), 0
    )
    m[Walk.FOCUS] = jnp.where(m[Tracked.WORST] > 0, goal.address, m[Walk.ROOT])
    batch.commit(lane, follow_harm)
    violated = m[Register.VIOLATED]
    solved = (violated == 0) & (_excess(m) <= 0)
    m.when(solved | (violated < m[Walk.FEWEST]), lambda: _save(m, solved))


def _save(m: Machine, solved: Array) -> None:
    def one(entry: Array) -> None:
        node = WalkInput.listed(m, entry)
        node.saved = node.value
        node.unsaved = 0

    m.each(m[Walk.UNSAVED], m[Walk.UNSAVED_END], one)
    m[Walk.UNSAVED_END] = m[Walk.UNSAVED]
    m[Walk.FEWEST] = m[Register.VIOLATED]
    m[Walk.SAVES] += 1
    goal = objective(m).hold(Node.value, Node.floor)
    m[Walk.BOUND] = jnp.where(solved, goal.value - 1, m[Walk.BOUND])
    m[Walk.SAVED_COST] = goal.value
    m[Walk.DONE] = solved & (goal.value <= goal.floor)
    m[Walk.DEPTH] = jnp.where(solved, 0, m[Walk.DEPTH])


def _bump(m: Machine) -> None:
    """Adds weight to the focus. Over time every violated row gets its share."""
    focus = Node.listed(m, Walk.ROOT)
    increment, violated = m[Tracked.INCREMENT], m[Register.VIOLATED]

    def goal() -> None:
        rate = m[Setting.GOAL_RATE] * jnp.where(violated == 0, 1, m[Setting.GOAL_INFEASIBLE])
        m[Tracked.GOAL_WEIGHT] += increment * rate / m[Tracked.GOAL_SCALE]

    def row() -> None:
        held = focus.hold(Node.value, Node.sign)
        # Damping keeps a row that is violated by thousands from drowning out the others.
        violation = real(jnp.maximum(jnp.abs(held.value), 1))
        damped = jnp.exp(-m[Setting.DAMPING] * jnp.log(violation))
        focus.weight += real(held.sign) * increment * damped

    m.either(focus.address == m[Register.OBJECTIVE], goal, row)
    m[Tracked.INCREMENT] = increment * (1 + m[Setting.DECAY] / real(violated + 1))
    m.when(increment > _RESCALE_AT, lambda: _rescale(m))


def _rescale(m: Machine) -> None:
    def one(entry: Array) -> None:
        row = Node.listed(m, entry)
        weight = jnp.abs(row.weight) / _RESCALE_AT
        row.weight = real(row.sign) * jnp.maximum(weight, 1e-4)

    m.each(m[Register.ROWS], m[Register.ROWS_END], one)
    m[Register.WORK] += (m[Register.ROWS_END] - m[Register.ROWS]) >> 1
    m[Tracked.INCREMENT] /= _RESCALE_AT
    m[Tracked.GOAL_WEIGHT] = jnp.maximum(m[Tracked.GOAL_WEIGHT] / _RESCALE_AT, 1e-15)
