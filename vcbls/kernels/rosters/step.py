"""A step proposes a change to one row or two, keeps it if it pays at today's prices, and learns."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels import remainder
from vcbls.kernels.arrays import (
    Data,
    Tree,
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
from vcbls.kernels.remainder import Rest
from vcbls.kernels.rosters import prices, tables
from vcbls.kernels.rosters.exchange import exchange
from vcbls.kernels.rosters.rebuild import Corridor, rebuild
from vcbls.kernels.rosters.tables import Change, Problem, Roster, Totals
from vcbls.xla.pin import pin

_ZERO = np.int32(0)
_FEE_RISE, _FEE_FALL = 1.3, 0.9
_MEMORY = 0.95  # of the pressure on a counter, from one rebuilding of its row to the next


class Form(NamedTuple):
    """What is fixed when the kernel is traced."""

    nodes: int  # of a row, at most
    lanes: int  # of a corridor
    bent: bool  # whether the hinge of some cover is not exact


class Settings(NamedTuple):
    """All but the corridors are floats."""

    corridors: Corridor  # [rows, TRACKS]
    stiffness: Data
    rate: Data  # at which the multipliers learn, in a step
    noise: Data  # the most that is added to an option's price
    heat: Data  # of the exchanges
    grain: Data  # a small cost
    exchanges: Data  # their share of the steps


class Point(NamedTuple):
    """A roster with its scores."""

    roster: Roster
    inputs: Data  # [inputs] of the remainder
    excess: Data  # [rows of the remainder]
    own_cost: Data  # all but that of the covers
    row_fault: Data


class Best(NamedTuple):
    path: Data  # [rows, days]
    inputs: Data
    violation: Data
    cost: Data


class State(NamedTuple):
    point: Point
    best: Best
    multiplier: Data  # [covers, days]
    fee: Data  # [rows, counters] the price of a counter that is in no corridor
    pressure: Data  # [rows, counters] how often it has lately been at a bound, or beyond
    weight: Data  # [rows of the remainder]
    time: Data
    dice: Data


def run(
    problem: Problem,
    rest: Rest | None,
    settings: Settings,
    state: State,
    steps: Array,
    *,
    form: Form,
) -> State:
    def turn(_: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        return step(problem, rest, settings, *carry, form)

    point = _scored(problem, rest, state.point.roster, state.point.inputs, state.point.excess)
    start = state._replace(point=point), jnp.zeros((form.nodes + 2) * form.lanes, np.int32)
    return lax.fori_loop(_ZERO, steps, turn, start)[0]  # type: ignore[no-any-return]


def step(
    problem: Problem, rest: Rest | None, settings: Settings, state: State, ahead: Array, form: Form
) -> tuple[State, Array]:
    old, dice = state.point, pin(noise(state.dice, state.time))
    row, draw = pin(below(dice, 0, problem.rows)), uniform(dice, 1)
    swapping, varying, inputs = draw < settings.exchanges, np.False_, old.inputs
    if rest is not None:
        varying = (rest.free_count > 0) & (draw > 0.5 + settings.exchanges / 2)
        inputs = jnp.where(varying, remainder.vary(rest, inputs, noise(dice, 2)), inputs)
    change = Change(
        _ZERO, jnp.stack([row, row]), jnp.zeros((2, state.best.path.shape[1]), np.int32), real(0)
    )
    change = _when(
        swapping,
        lambda _: exchange(problem, old.roster, row, noise(dice, 3), settings.heat),
        change,
    )

    def rebuilt(carry: tuple[Change, Array]) -> tuple[Change, Array]:
        return _rebuilt(problem, settings, state, row, dice, carry[1], form, rest is not None)

    rebuilding = ~swapping & ~varying
    change, ahead = _when(rebuilding, rebuilt, (change, ahead))

    def apply(k: Array, roster: Roster) -> Roster:
        return tables.with_row(problem, roster, at(change.rows, k), at(change.paths, k))

    roster = lax.fori_loop(_ZERO, change.size, apply, old.roster)
    new = _scored(problem, rest, roster, inputs, old.excess)
    loss = change.guided + real(new.own_cost - old.own_cost)
    loss += total(state.weight * (new.excess - old.excess))
    mended = old.row_fault - new.row_fault
    # A row that breaks a rule goes wherever its fees lead, or it might never get out.
    entries = at(problem.counters.start, row) + at(old.roster.counter, row)
    astray = rebuilding & (total(take(problem.fault, entries)) > 0)
    point = choose(pin(astray | (mended > 0) | ((mended == 0) & (loss <= 0))), new, old)
    state = _when(rebuilding, lambda now: _charge(problem, settings, now, row, roster), state)
    return _learn(problem, settings, state._replace(point=point)), ahead


def _when(test: Array, action: Callable[[Tree], Tree], value: Tree) -> Tree:
    # A loop of one turn or none, since the branches of a `cond` would each copy what they read.
    return lax.fori_loop(_ZERO, test.astype(np.int32), lambda _, now: action(now), value)  # type: ignore[no-any-return]


def _scored(
    problem: Problem, rest: Rest | None, roster: Roster, inputs: Array, excess: Array
) -> Point:
    cost, fault = tables.charges(problem, problem.counters, roster.counter)
    cost += total(roster.toll)
    if rest is not None:
        more, excess = remainder.judge(rest, tables.exports(problem, roster), inputs)
        cost += more
    return Point(roster, inputs, excess, cost, fault)


def _tracked(settings: Settings, row: Array, counters: int) -> Array:
    """[counters] whether each is in the row's corridor."""
    counter, bits = (at(column, row) for column in settings.corridors)
    return ((count(counters)[:, None] == counter) & (bits > 0)).any(1)


def _rebuilt(
    problem: Problem,
    settings: Settings,
    state: State,
    row: Array,
    dice: Array,
    ahead: Array,
    form: Form,
    partly: bool,
) -> tuple[Change, Array]:
    roster = state.point.roster
    old = pin(at(roster.path, row))
    others = pin(roster.cover - tables.fed(problem, row, old))
    price = prices.option_prices(
        problem, row, others, state.multiplier, settings.stiffness, form.bent
    )
    day, was = count(len(old)), pin(take(problem.option, old))
    price += settings.noise * uniform(pin(noise(dice, 4)), count(price.size).reshape(price.shape))
    if partly:
        # The prices know nothing of the remainder, which is likelier to accept a small change.
        reach = real(problem.days) ** uniform(dice, 5)
        far = jnp.abs(real(day - below(dice, 6, problem.days))) > reach
        kept = count(len(price))[:, None] == was
        price = jnp.where(far, jnp.where(kept, 0, problem.penalty), price)
        # Where it is violated, the path that the prices favour may be the culprit.
        urge = jnp.where(state.point.excess > 0, state.weight, 0).max() * uniform(dice, 7) ** 4
        price += jnp.where(
            far, 0, urge * uniform(noise(dice, 8), count(price.size).reshape(price.shape))
        )
    price = pin(price)
    fees = jnp.where(_tracked(settings, row, state.fee.shape[1]), 0, at(state.fee, row))
    corridor = Corridor(*(pin(at(column, row)) for column in settings.corridors))
    path, ahead = rebuild(
        problem, roster, row, corridor, price, fees, noise(dice, 9), ahead, form.lanes
    )
    guided = total(take(price, take(problem.option, path), day) - take(price, was, day))
    return Change(np.int32(1), jnp.stack([row, row]), jnp.stack([path, path]), guided), ahead


def _charge(problem: Problem, settings: Settings, state: State, row: Array, tried: Roster) -> State:
    """Steers the fees of a row's counters by the path that was proposed for it."""
    limits = Totals(*(at(column, row) for column in problem.counters))
    value, fee = at(tried.counter, row), at(state.fee, row)
    push = real(value > limits.hi) - real(value < limits.lo)
    binds = jnp.where(fee > 0, value == limits.hi, value == limits.lo)
    risen = jnp.where(fee * push > 0, fee * _FEE_RISE, fee / _FEE_RISE) + push * settings.grain
    steered = jnp.where(push != 0, risen, jnp.where(binds, fee, fee * _FEE_FALL))
    tracked = _tracked(settings, row, len(fee))
    fee = jnp.where(tracked, fee, jnp.clip(steered, -limits.under, limits.over))
    tight = ((value >= limits.hi) & (limits.over > 0)) | ((value <= limits.lo) & (limits.under > 0))
    pressure = _MEMORY * at(state.pressure, row) + (1 - _MEMORY) * (real(tight) + 2 * jnp.abs(push))
    return state._replace(fee=put(state.fee, row, fee), pressure=put(state.pressure, row, pressure))


def _learn(problem: Problem, settings: Settings, state: State) -> State:
    point, best, cover = state.point, state.best, state.point.roster.cover
    cost, fault = tables.charges(problem, problem.covers, cover)
    cost, violation = cost + point.own_cost, real(fault + point.row_fault) + total(point.excess)
    better = (violation < best.violation) | ((violation == best.violation) & (cost < best.cost))
    best = _when(better, lambda _: Best(point.roster.path, point.inputs, violation, cost), best)
    worth = prices.slope(problem.covers, state.multiplier, settings.stiffness, real(cover))
    rise = settings.rate * (settings.grain + state.weight)
    return state._replace(
        best=best,
        multiplier=state.multiplier + settings.rate * (worth - state.multiplier),
        weight=jnp.minimum(state.weight + jnp.where(point.excess > 0, rise, 0), problem.penalty),
        time=state.time + 1,
    )
