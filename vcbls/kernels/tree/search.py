"""Depth-first branch and bound, which can stop at any point and go on in the next call."""

from __future__ import annotations

from functools import partial

import jax.numpy as jnp
from jax import Array

from vcbls.encoding.kinds import TRUE, Kind
from vcbls.kernels.arena.machine import Machine
from vcbls.kernels.tree import propagators, tasks
from vcbls.kernels.tree.branching import branch, first_open
from vcbls.kernels.tree.records import (
    BUMP,
    COSTLY,
    NO_MARK,
    Choice,
    Level,
    Propagator,
    Register,
    Step,
)
from vcbls.kernels.tree.store import (
    cap,
    charge,
    defer,
    dequeue,
    fail,
    low,
    retreat,
    split,
    spread,
    tighten,
    waiting,
)

_RARE = {
    Kind.EQUAL: propagators.equal,
    Kind.ELEMENT: propagators.element,
    Kind.MAXIMUM: propagators.maximum,
    Kind.TIMES: propagators.times,
    Kind.CIRCUIT: propagators.circuit,
    Kind.CUMULATIVE: tasks.timetable,
    Kind.ENERGY: tasks.edge_finding,
}
_LIMITS = (
    (Register.WORK, Register.WORK_LIMIT),
    (Register.FAILURES, Register.FAILURE_LIMIT),
    (Register.NODES, Register.NODE_LIMIT),
    (Register.SOLUTIONS, Register.SOLUTION_LIMIT),
)


def search(m: Machine) -> None:
    def going(_: Array) -> Array:
        within = m[Register.EXHAUSTED] == 0
        for count, limit in _LIMITS:
            within &= m[count] < m[limit]
        return within

    def turn(nothing: Array) -> Array:
        m.when(m[Register.MARK] != NO_MARK, lambda: retreat(m))
        _enter(m)
        _propagate(m)
        m.when((m[Register.FAILED] == 0) & ~waiting(m), lambda: _descend(m))
        m.when(m[Register.FAILED] != 0, lambda: _backtrack(m))
        charge(m, 30)
        return nothing

    m.loop(going, turn, m.word(0))


def _enter(m: Machine) -> None:
    """Applies the last level, and those that it waits for. Doing so again changes nothing."""

    def apply(state: tuple[Array, Array]) -> tuple[Array, Array]:
        level = Level(m, state[0]).hold(0, Level.step)
        tighten(m, level.variable, level.value)
        cap(m, level.variable, level.value, (level.step == Step.TRY) | (level.step == Step.FIX))
        return state[0] + Level.WORDS, level.step >= Step.FIX

    m[Register.CAUSE] = 0
    after = m.loop(lambda state: state[1], apply, (m[Register.DEPTH], jnp.asarray(True)))[0]
    m[Register.DEPTH] = after - Level.WORDS
    tighten(m, m[Register.GOAL], m[Register.DEMAND])


def _propagate(m: Machine) -> None:
    def run() -> None:
        place, slow = dequeue(m)
        p = Propagator(m, place)
        deferred = (p.kind >= COSTLY) & ~slow
        kind = jnp.where(deferred, -1, p.kind & (COSTLY - 1))
        p.trigger = jnp.where(deferred, p.trigger, p.threshold)

        def rare() -> None:
            m.when(deferred, lambda: defer(m, place))
            for each, propagate in _RARE.items():
                m.when(kind == each, partial(propagate, m, p))

        m.when(kind == Kind.ROW, lambda: propagators.row(m, p))
        m.when(kind == Kind.DOMAIN, lambda: propagators.domain(m, p))
        m.when(deferred | (kind > Kind.DOMAIN), rare)
        charge(m, jnp.where(kind > 0, 40, 12))

    def going(_: Array) -> Array:
        return (m[Register.FAILED] == 0) & waiting(m) & (m[Register.WORK] < m[Register.WORK_LIMIT])

    def turn(nothing: Array) -> Array:
        spread(m)
        _give_up(m, m[Register.TOP] >= m[Register.TRAIL_END])
        m.when((m[Register.FAILED] == 0) & waiting(m), run)
        return nothing

    m.loop(going, turn, m.word(0))


def _give_up(m: Machine, when: Array) -> None:
    m[Register.LOSSY] = m[Register.LOSSY] | m.word(when)
    fail(m, when)


def _descend(m: Machine) -> None:
    """At a fixpoint: goes to the next level, or takes the solution and fails."""
    level = Level(m, m[Register.DEPTH] + Level.WORDS)
    settling = m[Register.SETTLING] != 0

    def settle() -> None:
        m[Register.SETTLING] = m[Register.WORK_LIMIT] = 0
        m[Register.TOP] = m[Register.HEAD] = m[Register.TRAIL]

    def choose() -> None:
        first, phase = first_open(m)
        solved = m[first] == 0
        m.when(solved, lambda: _save(m))
        m.when(~solved, lambda: branch(m, first, phase, level))
        m[Register.NODES] = m[Register.NODES] + 1
        _give_up(m, level.address >= m[Register.LEVELS_END])

    m.when(settling, settle)
    m.when(~settling & (level.address >= m[Register.PLANNED]), choose)
    level.mark = m[Register.TOP]
    entering = ~settling & (m[Register.FAILED] == 0)
    m[Register.DEPTH] = level.address - jnp.where(entering, 0, Level.WORDS)


def _save(m: Machine) -> None:
    def keep(at: Array) -> None:
        Choice(m, at).guide = low(m, Choice(m, at).variable)

    m.each(m[Register.CHOICES], m[Register.CHOICES_END], keep, Choice.WORDS)
    charge(m, (m[Register.CHOICES_END] - m[Register.CHOICES]) >> 2)
    m[Register.DEMAND] = low(m, m[Register.GOAL]) + m[Register.STRIDE]
    m[Register.SOLUTIONS] = m[Register.SOLUTIONS] + 1
    m[Register.FAILED], m[Register.CAUSE] = 1, 0


def _blame(m: Machine) -> None:
    """Follows a failure back, each event to the one that caused it, and marks their choices."""

    def mark(event: Array) -> Array:
        x, cause = split(m[event])
        for owner in m.record(m[Register.OWNERS] + (x & ~1), 2):
            Choice(m, owner).activity = Choice(m, owner).activity + BUMP
        return jnp.where(cause < event, cause, 0)

    m.loop(lambda event: event > 0, mark, split(m[Register.CAUSE])[1])


def _backtrack(m: Machine) -> None:
    """Turns the last open level into its opposite, or drops a failed `TRY`."""
    root, last = m[Register.LEVELS], Level(m, m[Register.DEPTH])
    dropped = (last.step == Step.TRY) & (last.address + Level.WORDS < m[Register.PLANNED])
    m[Register.FAILURES] = failures = m[Register.FAILURES] + ~dropped
    blamed = Choice(m, last.choice)
    blamed.failures = blamed.failures + (last.step == Step.OPEN)
    blamed.failed_at = failures
    _blame(m)

    def closed(at: Array) -> Array:
        return ~dropped & (at >= root) & (Level(m, at).step != Step.OPEN)

    at = m.loop(closed, lambda at: at - Level.WORDS, last.address)
    m[Register.EXHAUSTED] = at < root

    def reverse() -> None:
        level = Level(m, at).hold()
        variable, value = level.variable ^ 1, 2 - level.value
        # A bound that creeps up value by value takes one level, so that the path stays short.
        above = Level(m, at - Level.WORDS).hold()
        creeping = ~dropped & (above.variable == variable) & (above.step == Step.CLOSED)
        creeping &= (above.choice == level.choice) & (level.mark - above.mark < 64)
        target = Level(m, jnp.where(creeping, above.address, at))
        target.variable = jnp.where(dropped, TRUE, variable)
        target.value = jnp.where(dropped, 1, value)
        target.step = int(Step.CLOSED)
        m[Register.MARK] = target.mark
        m[Register.DEPTH] = target.address
        m[Register.PLANNED] = jnp.where(dropped, m[Register.PLANNED], target.address)

    m.when(at >= root, reverse)
