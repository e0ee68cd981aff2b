"""Inserting customers one by one. One array expression scores every place for a customer."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arrays import (
    BARRED,
    at,
    below,
    count,
    far,
    least,
    noise,
    ordered,
    put,
    real,
    take,
    uniform,
    unordered,
)
from vcbls.kernels.routes.plan import breaks, settle
from vcbls.kernels.routes.tables import Clock, Network, Plan, Reading
from vcbls.xla.pin import pin

_BLINK = 127  # a mask: one place in 128 is passed over, so that the same ruin can end differently
_EAGER = 0.15  # share of the steps that visit optional customers even at a loss


class Prices(NamedTuple):
    weights: Array  # [clocks + 3] float: of a unit of each excess, as in `Measure`
    longest: Array  # [] up to here, a route does not count as the longest


def recreate(network: Network, plan: Plan, waiting: Array, prices: Prices, dice: Array) -> Plan:
    """Finds a place for each customer that is `waiting` [places], or skips it if that is better."""
    places = count(len(plan.after))
    group = places if network.ties is None else network.ties.leader
    rule = below(dice, 0, 3 * len(network.orders) // 2)
    shuffled = real(noise(dice, group + 3) & 2047)
    turn = jnp.where(rule < len(network.orders), at(network.orders, rule), shuffled)
    if network.ties is not None:
        turn += network.ties.turn
    eager = uniform(dice, 1) < _EAGER

    def insert(state: tuple[Plan, Array, Array]) -> tuple[Plan, Array, Array]:
        plan, turn, customer = state
        scores = insertions(network, plan, customer, prices)
        if network.ties is not None:
            scores = _with_follower(network, plan, customer, prices, scores)
        blinks = (noise(dice + customer, places) & _BLINK == 0) & (places < network.customers)
        scores = pin(jnp.where((plan.route < 0) | blinks, BARRED, scores))
        place = least(scores)
        head, onward = pin(at(plan.after, place)), customer
        if network.skip is not None:
            skip = at(network.skip, customer)
            slack = jnp.where(eager, jnp.abs(skip) * uniform(dice, 2) * 4, 0)
            visits = at(scores, place) <= skip + slack
            head, onward = jnp.where(visits, head, customer), jnp.where(visits, customer, head)
        plan = plan._replace(after=put(put(plan.after, customer, head), place, onward))
        turn = put(turn, customer, BARRED)
        return settle(network, plan, place), turn, least(turn)

    turn = jnp.where(waiting, turn, BARRED)
    return lax.while_loop(lambda s: at(s[1], s[2]) < BARRED, insert, (plan, turn, least(turn)))[0]


def insertions(network: Network, plan: Plan, customer: Array, prices: Prices) -> Array:
    """[places] what it adds to the length and the penalties to put a customer after each."""
    forbidden, broken, misplaced = (prices.weights[k] for k in (-3, -2, -1))

    def priced(length: Array) -> Array:
        return jnp.where(length < BARRED, length, forbidden)

    # Look-ups are kept apart from the arithmetic, which they would keep from being vectorised.
    onward = pin(take(network.length, jnp.broadcast_to(customer, plan.after.shape), plan.after))
    scores = priced(at(network.length_into, customer)) + priced(onward) - priced(plan.length)
    for k, (clock, own) in enumerate(zip(network.clocks, plan.clocks, strict=True)):
        scores += _timing(clock, own, plan.after, customer, prices.weights[k], prices.longest)
    if network.serving is not None:
        serving = pin(take(at(network.serving, customer), jnp.maximum(plan.route, 0)))
        scores += jnp.where(serving == far(serving.dtype), misplaced, real(serving))
    if (ties := network.ties) is not None:

        def tie(k: Array, scores: Array) -> Array:
            other = at(ties.other, k)
            route, rank = at(plan.route, other), at(plan.rank, other)
            wrong = breaks(at(ties.kind, k), plan.route == route, plan.rank - rank)
            return scores + jnp.where(wrong & (route >= 0), broken, 0)

        scores = lax.fori_loop(at(ties.begin, customer), at(ties.begin, customer + 1), tie, scores)
    return scores


def _with_follower(
    network: Network, plan: Plan, customer: Array, prices: Prices, scores: Array
) -> Array:
    """A customer that takes another along to its route also pays for the best place for that."""
    assert network.ties is not None
    follower = at(network.ties.follower, customer)
    routes = count(len(plan.before) - len(plan.after))

    def look_ahead(state: tuple[Array, Array]) -> tuple[Array, Array]:
        own = ordered(pin(insertions(network, plan, follower, prices)))
        best = jnp.where(plan.route == routes[:, None], own, ordered(BARRED)).min(1)
        return ~state[0], state[1] + pin(take(unordered(best), jnp.maximum(plan.route, 0)))

    waits = (follower != customer) & (at(plan.route, follower) < 0)
    return lax.while_loop(lambda state: state[0], look_ahead, (waits, scores))[1]


def _timing(
    clock: Clock, own: Reading, after: Array, customer: Array, weight: Array, longest: Array
) -> Array:
    """[places] one clock's part of `insertions`. Its excess is exact (Nagata and others, 2010)."""
    if clock.step is not None and clock.step_into is not None:
        into = at(clock.step_into, customer)
        onward = pin(take(clock.step, jnp.broadcast_to(customer, after.shape), after))
    else:
        assert clock.leave is not None and clock.enter is not None
        into = clock.leave + at(clock.enter, customer)
        onward = at(clock.leave, customer) + own.step - clock.leave
    lo, hi = at(clock.lo, customer), at(clock.hi, customer)
    arrival = own.time + into
    time = jnp.maximum(jnp.minimum(arrival, hi), lo)
    old, new = own.time + own.step, time + onward
    excess = jnp.maximum(arrival - hi, 0) + jnp.maximum(new, own.latest)
    scores = weight * real(excess - jnp.maximum(old, own.latest))
    if clock.charges is not None:
        assert own.slack is not None
        slope, due, rate, fee = (real(at(column, customer)) for column in clock.charges)
        late, push = real(time) - due, real(jnp.maximum(new - old, 0))
        scores += slope * real(time) + jnp.where(late > 0, fee + rate * late, 0)
        beyond = push - own.slack.room
        scores += own.slack.rate * push
        scores += jnp.where(beyond > 0, own.slack.fee + own.slack.steeper * beyond, 0)
    if clock.longest is not None and own.reach is not None:
        reached = jnp.maximum(new + own.reach, time + at(clock.longest.offset, customer))
        more = jnp.maximum(reached, longest) - jnp.maximum(old + own.reach, longest)
        scores += real(clock.longest.weight) * real(jnp.maximum(more, 0))
    return scores.astype(np.float32)
