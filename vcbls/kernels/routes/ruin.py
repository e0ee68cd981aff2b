"""Taking strings of customers out of neighbouring routes (Christiaens and Vanden Berghe, 2020).

Some ruins first reverse a stretch or exchange two tails, which insertions alone seldom achieve.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arrays import BARRED, Data, at, below, count, least, put, real, total, uniform
from vcbls.kernels.routes.plan import settle
from vcbls.kernels.routes.tables import Network, Plan

_RELINK_NEIGHBOURS = 8


class Ruin(NamedTuple):
    """How much to destroy. All are float []."""

    customers: Data  # on average
    string: Data  # the most in one string
    split: Data  # share of the strings that leave a stretch in their middle
    relink: Data  # share of the ruins that first reverse a stretch or exchange tails
    whole: Data  # share of the ruins that empty a route


def ruin(network: Network, plan: Plan, how: Ruin, dice: Array) -> tuple[Plan, Array, Array]:
    """New links, [places] the customers to take out, and [places] the starts of changed routes."""
    places = count(len(plan.after))
    customer = places < network.customers
    used = total(~customer & (plan.route >= 0) & (plan.after < len(places)))
    mean = real(total(customer & (plan.route >= 0))) / real(jnp.maximum(used, 1))
    longest = jnp.clip(mean, 1, how.string)
    strings = 1 + (uniform(dice, 0) * (4 * how.customers / (1 + longest) - 1)).astype(np.int32)
    seed = below(dice, 1, network.customers)
    after, changed, seed = _relink(network, plan, seed, uniform(dice, 2) < how.relink, dice + 1)
    whole = uniform(dice, 3) < how.whole

    def cut(state: tuple) -> tuple:
        gone, spared, changed, k, left = state
        c = at(network.near, seed, k)
        route, rank, own = at(plan.route, c), at(plan.rank, c), dice + 2 + k
        size = at(plan.rank, at(plan.before, len(places) + route))
        cap = jnp.minimum(longest, real(size))
        taken = jnp.minimum(1 + (uniform(own, 4) * cap).astype(np.int32), size)
        taken = jnp.where(whole & (k == 0) & (size <= 4 * how.string), size, taken)
        splits = (uniform(own, 5) < how.split) & (taken > 1)
        kept = jnp.where(splits, 1 + below(own, 6, jnp.minimum(size - taken, 30)), 0)
        span = taken + kept
        lowest, highest = jnp.maximum(rank - span + 1, 1), jnp.minimum(rank, size - span + 1)
        first = lowest + below(own, 7, highest - lowest + 1)
        gap = first + 1 + below(own, 8, taken - 1)
        mine = (plan.route == route) & customer
        inside = (plan.rank >= first) & (plan.rank < first + span)
        inside &= (plan.rank < gap) | (plan.rank >= gap + kept)
        gone |= jnp.where(route < 0, places == c, mine & inside)
        # A route that is long for its strings may lose another, further along.
        spared |= jnp.where(
            route < 0, places == c, mine & (jnp.abs(plan.rank - rank) <= 2 * how.string)
        )
        changed |= (places == network.customers + route) & (route >= 0)
        k = lax.while_loop(
            lambda k: (k < neighbours) & at(spared, at(network.near, seed, k)), lambda k: k + 1, k
        )
        return gone, spared, changed, k, left - jnp.where(route < 0, 1 / longest, 1)

    neighbours = jnp.minimum(network.near.shape[1], network.customers)
    none = jnp.zeros(len(places), bool)
    state = (none, none, changed, np.int32(0), real(strings))
    gone, _, changed, _, _ = lax.while_loop(lambda s: (s[4] > 0) & (s[3] < neighbours), cut, state)
    if network.ties is not None:
        gone, changed = _with_partners(network, plan, gone, changed)
    return plan._replace(after=after), gone, changed


def remove(network: Network, plan: Plan, gone: Array, changed: Array) -> Plan:
    """Unlinks the customers that are `gone`, on the routes whose starts are `changed`."""

    def one(state: tuple[Plan, Array, Array]) -> tuple[Plan, Array, Array]:
        plan, pending, start = state
        pending = put(pending, start, BARRED)
        return settle(network, plan, start, gone), pending, least(pending)

    pending = jnp.where(changed, np.float32(0), BARRED)
    plan = lax.while_loop(lambda s: at(s[1], s[2]) < BARRED, one, (plan, pending, least(pending)))[
        0
    ]
    after = jnp.where(gone, count(len(gone)), plan.after)
    return plan._replace(after=after, route=jnp.where(gone, -1, plan.route))


def _with_partners(
    network: Network, plan: Plan, gone: Array, changed: Array
) -> tuple[Array, Array]:
    """Customers that must be together can change their route only together."""
    assert network.ties is not None
    leader, places = network.ties.leader, count(len(gone))

    def one(state: tuple) -> tuple:
        gone, changed, pending, customer = state
        group = leader == at(leader, customer)
        pending = jnp.where(group & ~gone, 0, pending)
        pending = put(pending, customer, BARRED)
        route = at(plan.route, customer)
        changed |= (places == network.customers + route) & (route >= 0)
        return gone | group, changed, pending, least(pending)

    pending = jnp.where(gone & (network.ties.turn > 0), np.float32(0), BARRED)
    state = (gone, changed, pending, least(pending))
    return lax.while_loop(lambda s: at(s[2], s[3]) < BARRED, one, state)[:2]


def _relink(
    network: Network, plan: Plan, seed: Array, wanted: Array, dice: Array
) -> tuple[Array, Array, Array]:
    """Makes a neighbour follow the seed. Gives the links, the changed starts, and a new seed."""
    places, after = count(len(plan.after)), plan.after
    choices = jnp.minimum(_RELINK_NEIGHBOURS, network.customers - 1)
    other = at(network.near, seed, 1 + below(dice, 0, choices))
    route, other_route = at(plan.route, seed), at(plan.route, other)
    wanted &= (route >= 0) & (other_route >= 0)
    # Now and then two vehicles exchange their whole routes, or one takes over a tail.
    trade = uniform(dice, 1) < 0.15
    other_route = jnp.where(trade, below(dice, 2, network.routes), other_route)
    a = jnp.where(trade & (uniform(dice, 3) < 0.5), network.customers + route, seed)
    b = jnp.where(trade, network.customers + other_route, at(plan.before, other))
    end, other_end = len(places) + route, len(places) + other_route
    crossed = jnp.where(places == a, at(after, b), jnp.where(places == b, at(after, a), after))
    crossed = jnp.where(crossed == end, other_end, jnp.where(crossed == other_end, end, crossed))

    ordered = at(plan.rank, seed) < at(plan.rank, other)
    first, last = jnp.where(ordered, seed, other), jnp.where(ordered, other, seed)
    inside = (plan.route == route) & (plan.rank > at(plan.rank, first))
    inside &= plan.rank <= at(plan.rank, last)
    turned = jnp.where(inside, plan.before[: len(places)], after)
    turned = jnp.where(places == at(after, first), at(after, last), turned)
    turned = jnp.where(places == first, last, turned)

    same = route == other_route
    wanted &= ~(same & trade)
    after = jnp.where(wanted, jnp.where(same, turned, crossed), after)
    changed = (places == network.customers + route) | (places == network.customers + other_route)
    # The other new arc is the long one, so the ruin goes there.
    loose = at(plan.after, jnp.where(same, first, a))
    return after, changed & wanted, jnp.where(wanted & (loose < network.customers), loose, seed)
