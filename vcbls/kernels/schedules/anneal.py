"""Annealing on a priority list and modes, with penalties that are steered towards feasibility."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels import remainder
from vcbls.kernels.arena.machine import Machine
from vcbls.kernels.arrays import (
    Data,
    at,
    below,
    choose,
    count,
    noise,
    put,
    real,
    take,
    total,
    uniform,
)
from vcbls.kernels.schedules.moves import Mix, Push, change, cross
from vcbls.kernels.schedules.serial import Board, decode, sort
from vcbls.kernels.schedules.tables import FAR, POINT, Carry, Cells, Project, Traits
from vcbls.xla.pin import pin

_SCALE_RATE = 0.002  # of the estimate of a typical loss
_SCALE_QUANTILE = 0.3
_RESCORED = 0.02  # of the steps
_LATE = 1 << 20  # the blame for a missed deadline or lag
_FREE_SHARE = 0.3  # of the steps, where the rest has free inputs, change one of those


class Settings(NamedTuple):
    steps: Data  # [] to make in this call
    heat: Data  # [] float: the temperature, as a share of a typical loss
    rise: Data  # [] float: what a step adds to the weight of an excess, as a share
    fall: Data  # [] float: and takes from every weight, while there is no excess
    lightest: Data  # [] float
    justify: Data  # [] float: the share of the steps that justify their schedule
    cross: Data  # [] float: and of those that cross two members, if there are several
    spacing: Data  # [] float: a cross that is nearer to another member is refused
    attempts: Data  # [] that a task has, to meet its maximal lags
    sorts: Data  # [] bool: whether the list is kept in the order of the starts
    thrift: Data  # [] float: what a unit of any task's length adds to the guide
    mix: Mix


class Score(NamedTuple):
    cost: Data  # []
    guide: Data  # [] float: tells apart schedules of one cost
    excess: Data  # [weights] float: of times, of each budget, and then the rows of the rest
    inputs: Data  # [inputs] of the rest's graph; only the free ones matter


class State(NamedTuple):
    arena: Data
    score: Score  # each field with a first axis [members]
    best: Score  # of the best solution or, before there is one, of the least excess
    weights: Data  # [weights] float
    scale: Data  # [] float: a typical loss
    dice: Data  # []
    fresh: Data  # [] so many members have a list, options and starts, but no score yet


def run(project: Project, state: State, settings: Settings, *, traits: Traits) -> State:
    return lax.fori_loop(  # type: ignore[no-any-return]
        np.int32(0), settings.steps, lambda _, old: step(project, old, settings, traits), state
    )


def step(project: Project, state: State, settings: Settings, traits: Traits) -> State:
    m, cells = Machine(state.arena), Cells.of(project, traits)
    dice, words, fresh = noise(state.dice, 0), POINT * len(project.tasks.first), state.fresh > 0
    member = pin(jnp.where(fresh, state.fresh - 1, below(dice, 8, traits.members)))
    c = cells._replace(current=cells.current + member * words) if traits.members > 1 else cells  # type: ignore[arg-type]
    b, old = Board(m, c, project, traits), Score(*(pin(at(x, member)) for x in state.score))
    m[c.order] = m.load(c.current, words)
    # Where lags are missed, the sorted list may miss them by more, and no move would seem to gain.
    anew = fresh | ((old.excess[0] > 0) & (uniform(dice, 7) < _RESCORED) & traits.cyclic)
    inputs, still, wanting = old.inputs, anew, jnp.asarray(False)
    if project.rest is not None:
        varies = ~anew & (project.rest.free_count > 0) & (uniform(dice, 1) < _FREE_SHARE)
        inputs = jnp.where(varies, remainder.vary(project.rest, inputs, noise(dice, 2)), inputs)
        still |= varies & (uniform(dice, 3) < 0.7)
        broken = (old.excess[-len(project.rest.rows) :] > 0).any()
        least, most = (
            at(x, project.rest.objective)
            for x in (project.rest.nodes.floor, project.rest.nodes.ceiling)
        )
        wanting = broken | (least < most)
        share = jnp.where(broken & (noise(dice, 13) & 1 == 1), _LATE, m.word(least < most))
        m[c.blame] = b.row(c.blame) + project.tasks.watched * share
    if traits.members > 1:
        crosses = pin(~still & (uniform(dice, 9) < settings.cross))
        one, other = (below(dice, salt, traits.members) for salt in (10, 11))
        merit = (
            real(state.score.cost) + state.score.guide + (state.score.excess * state.weights).sum(1)
        )
        mate = pin(jnp.where(at(merit, one) < at(merit, other), one, other))
        m.when(crosses, lambda: cross(b, cells.current + mate * words, noise(dice, 12)))
        still |= crosses
    push = m.loop(
        lambda carry: carry[0],
        lambda _: (jnp.asarray(False), change(b, settings.mix, wanting, noise(dice, 4))),
        (~still, Push(m.word(b.room - 1), m.word(0))),
    )[1]
    kept = jnp.where(fresh, 0, _unchanged(b)) if traits.resumes else m.word(0)
    lagging = _derive(b, push, kept, uniform(dice, 5) < settings.justify, settings.attempts)
    new = _measure(b, lagging, inputs, settings, dice)
    # Before the rest is asked, since it takes a point that is refused anyway to break every row.
    sound = total(new.excess) <= total(old.excess[: len(new.excess)])
    tolerance = -settings.heat * state.scale * jnp.log(uniform(dice, 6))
    if project.rest is not None:
        new = _judged(b, new, old, state.weights, jnp.where(anew, jnp.inf, tolerance))
    loss = pin(_loss(new, old, state.weights))
    accepted = pin(anew | (loss < tolerance))
    excess, least_excess = total(new.excess), total(state.best.excess)
    better = jnp.where(excess == least_excess, new.cost < state.best.cost, excess < least_excess)
    better = pin(better)

    if traits.members > 1:
        apart = _nearest(b, cells.current, member, accepted & crosses & ~better)
        accepted = pin(accepted & (real(apart) >= settings.spacing))

    def keep() -> None:
        times = b.row(c.start) + (b.own(project.options.span) if traits.members > 1 else 0)
        m[c.key] = jnp.where(settings.sorts, times, 0)
        sort(b)
        m[c.current] = m.load(c.order, words)

    m.when(better, lambda: m.__setitem__(c.best, m.load(c.order, words)))
    m.when(accepted, keep)
    score = choose(accepted, new, old)
    violated = score.excess > 0
    factor = jnp.where(violated.any(), jnp.where(violated, 1 + settings.rise, 1), 1 - settings.fall)
    weights = jnp.clip(state.weights * factor, settings.lightest, settings.lightest * 1e7)
    # The scale settles where that share of the losses is smaller.
    worse = real(new.cost - old.cost)
    nudge = jnp.where(worse > state.scale, _SCALE_QUANTILE, _SCALE_QUANTILE - 1) * _SCALE_RATE
    counts = ~still & (worse > 0) & sound
    scale = state.scale * (1 + jnp.where(counts, real(nudge), 0))
    best = choose(better, new, state.best)
    scores = Score(
        *(put(every, member, own) for every, own in zip(state.score, score, strict=True))
    )
    return State(
        m.arena, scores, best, weights, scale, state.dice + 1, jnp.maximum(state.fresh - 1, 0)
    )


def _nearest(b: Board, points: int, own: Array, wanted: Array) -> Array:
    """The least sum of the differences of its starts from those of another member."""
    m, c = b.m, b.c

    def compare(carry: Carry) -> Carry:
        member, least = carry
        theirs = m.load(points + member * POINT * b.room + (c.start - c.order), b.room)
        apart = jnp.where(count(b.room) < b.project.count, jnp.abs(theirs - b.row(c.start)), 0)
        return member + 1, jnp.where(member == own, least, jnp.minimum(least, apart.sum()))

    first = m.word(jnp.where(wanted, 0, b.traits.members)), m.word(FAR)
    return m.loop(lambda carry: carry[0] < b.traits.members, compare, first)[1]


def _unchanged(b: Board) -> Array:
    """How many tasks at the head of the list are as in the current point."""
    order, option = b.row(b.c.order), b.row(b.c.option)
    differs = order != b.row(b.c.current)
    if b.traits.choices or b.traits.holding:
        changed = option != b.row(b.c.current + b.room)
        changed |= b.row(b.c.hold) != b.row(b.c.current + b.c.hold - b.c.order)
        differs |= pin(take(pin(changed), order))
    return jnp.minimum(pin(jnp.where(differs, count(b.room), b.room).min()), b.project.listed)


def _derive(b: Board, push: Push, kept: Array, justify: Array, attempts: Array) -> Array:
    """Passes over the list, of which the last runs forwards. Gives how far lags are exceeded.

    To justify is to pass backwards and then forwards, each time in the order of the last schedule
    (Valls and others, 2005). A task then moves as far as it can, but not beyond its wish.
    """
    m, c, project, traits = b
    options, tasks = project.options, count(b.room)

    def set_floors(side: Array, first: Array) -> None:
        floor, start = b.own(options.lo, side), b.row(c.start)
        if traits.mirrored or traits.pushing:
            start, wish = start * (1 - 2 * side), b.own(options.wish, side)
            span = b.own(options.span)
            horizon = jnp.where(tasks < project.count, b.row(c.start) + span, -FAR).max()
            wish = jnp.where(side == 1, jnp.maximum(wish, span - horizon), wish)
            pinned = first & (tasks == push.task) & (project.tasks.watched == 0) & traits.pushing
            floor = jnp.maximum(floor, jnp.where(pinned, start, jnp.minimum(start, wish)))
        if traits.holding:
            floor = jnp.maximum(floor, jnp.where(side == 0, b.row(c.hold), -FAR))
        if traits.boxes:
            sideways = jnp.maximum(b.own(options.lo), b.row(c.hold))
            floor = jnp.where(_unlisted(b), sideways, floor)
        m[c.floor] = floor

    def turn_round(side: Array, first: Array) -> None:
        def swap(rank: Array) -> None:
            low, high = m[c.order + rank], m[c.order + project.listed - 1 - rank]
            m[c.order + rank] = high
            m[c.order + project.listed - 1 - rank] = low

        m.each(0, project.listed // 2, swap)
        m[c.key] = b.row(c.start) * (1 - 2 * side) - b.own(options.lead, side)
        m.when(~first, lambda: sort(b))

    def one_pass(carry: Carry) -> Carry:
        left, first, _ = carry
        side = pin((left - 1) & 1) if traits.mirrored else m.word(0)
        if traits.mirrored:
            m.when(~first | (side == 1), lambda: turn_round(side, first))
        set_floors(side, first)
        lagging = decode(b, side, jnp.where(first, kept, 0), attempts)
        if traits.mirrored:
            start = b.row(c.start) * jnp.where(_unlisted(b), 1, 1 - 2 * side)
            m[c.start] = start
            if traits.holding:
                drawn = (side == 1) & (tasks < project.count) & ~_unlisted(b)
                m[c.hold] = jnp.minimum(b.row(c.hold), jnp.where(drawn, start, FAR))
        return jnp.where((lagging > 0) & (side == 0), 0, left - 1), jnp.asarray(False), lagging

    passes = m.word(jnp.where(justify, 3, 1) if traits.mirrored else 1)
    if traits.pushing:
        passes = jnp.where(push.side == 1, 2, passes)
    if traits.members > 1:
        passes = m.word(2)  # their lists are in the order of the ends, ready to be run backwards
    first = passes, jnp.asarray(True), m.word(0)
    return m.loop(lambda carry: carry[0] > 0, one_pass, first)[2]  # type: ignore[no-any-return]


def _unlisted(b: Board) -> Array:
    """[tasks] those that are placed with their boxes."""
    return b.project.tasks.across == -2


def _measure(b: Board, lagging: Array, inputs: Array, settings: Settings, dice: Array) -> Score:
    m, c, project, traits = b
    charges, real_tasks = project.charges, count(b.room) < project.count
    start = b.row(c.start)
    late = pin(jnp.where(real_tasks, jnp.maximum(start - b.own(project.options.hi), 0), 0))
    option = b.row(c.option)
    spent = [total(jnp.where(real_tasks, take(row, option), 0)) for row in project.spent]
    over = [jnp.maximum(x - project.limits[k], 0) for k, x in enumerate(spent)]
    excess = jnp.stack([real(x) for x in (total(late) + lagging, *over)])
    guide = jnp.zeros((), np.float32)
    if traits.choices:
        guide += settings.thrift * real(
            total(jnp.where(real_tasks, b.own(project.options.span), 0))
        )
    missed = late + b.row(c.blame) if traits.cyclic else late
    m[c.blame] = jnp.where(missed > 0, _LATE, 0)
    if traits.boxes:
        m[c.blame + b.room - 1] = b.row(c.box_high).max()  # the width in use

    def charge(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        k, cost = carry
        end, weight, floor = (
            pin(at(charges.parts, k + 1)),
            at(charges.weight, k),
            at(charges.floor, k),
        )

        def part(inner: Carry) -> Carry:
            j, peak, culprit, slope = inner
            task = at(charges.task, j)
            entry = at(charges.entry, j) + m[c.option + task]
            own = at(charges.slope, entry)
            value = own * m[c.start + task] + at(charges.const, entry)
            leads = value + (dice >> (j & 15).astype(np.int32) & 1) > peak  # ties go either way
            culprit, slope = jnp.where(leads, task, culprit), jnp.where(leads, own, slope)
            return j + 1, jnp.maximum(peak, value), culprit, slope

        first = at(charges.parts, k), floor, m.word(0), m.word(0)
        _, peak, culprit, slope = m.loop(lambda inner: inner[0] < end, part, first)
        share = jnp.where(peak > floor, weight * jnp.maximum(slope, 1), 0)
        m[c.blame + culprit] = m[c.blame + culprit] + share
        return k + 1, cost + weight * jnp.where(at(charges.fee, k) > 0, m.word(peak > 0), peak)

    cost = m.loop(lambda carry: carry[0] < charges.count, charge, (m.word(0), m.word(0)))[1]
    return Score(cost, guide, excess, inputs)


def _loss(new: Score, old: Score, weights: Array) -> Array:
    return (
        real(new.cost - old.cost)
        + new.guide
        - old.guide
        + total(weights * (new.excess - old.excess))
    )


def _judged(b: Board, new: Score, old: Score, weights: Array, tolerance: Array) -> Score:
    """Adds the rest's verdict, unless the point would be refused at the best of verdicts."""
    project, rest = b.project, b.project.rest
    assert rest is not None
    own = len(new.excess)
    least = rest.nodes.floor[rest.objective].astype(np.int64)
    ideal = new._replace(cost=new.cost + least, excess=jnp.pad(new.excess, (0, len(rest.rows))))
    start, option = b.row(b.c.start), b.row(b.c.option)

    def verdict(_: object) -> tuple[Array, Array, Array]:
        entry = project.export_entry + take(option, project.export_task)
        chosen = take(project.export_values, jnp.maximum(entry, 0))
        exports = jnp.where(entry < 0, take(start, project.export_task), chosen)
        cost, rows = remainder.judge(rest, exports, new.inputs)
        return jnp.zeros((), bool), cost.astype(np.int64), rows

    refused = _loss(ideal, old, weights) < tolerance, least, old.excess[own:] + 1
    _, cost, rows = lax.while_loop(lambda carry: carry[0], verdict, refused)
    return new._replace(cost=new.cost + cost, excess=jnp.concatenate([new.excess, rows]))
