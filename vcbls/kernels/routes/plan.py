"""Deriving a route's clocks from its order, and measuring a whole plan."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arrays import BARRED, at, count, far, put, real, take, total
from vcbls.kernels.routes.tables import Clock, Network, Plan, Reading, Slack
from vcbls.xla.pin import pin

TOGETHER, APART, BEFORE, AFTER = range(4)


class Measure(NamedTuple):
    cost: Array  # [] exact, less the problem's constant and the cost of the rest
    guide: Array  # [] float: what else makes a plan more promising
    excess: Array  # [clocks + 3] float: of each clock; then forbidden arcs, ties, routes
    longest: Array  # [] the value of the clock that has a `Longest`, or 0


def gain(clock: Clock, tail: Array, head: Array) -> Array:
    if clock.step is not None:
        return at(clock.step, tail, head)
    assert clock.leave is not None and clock.enter is not None
    return at(clock.leave, tail) + at(clock.enter, head)


def leaving(clock: Clock, node: Array, arrival: Array) -> Array:
    return jnp.maximum(jnp.minimum(arrival, at(clock.hi, node)), at(clock.lo, node))


def settle(network: Network, plan: Plan, place: Array, gone: Array | None = None) -> Plan:
    """Brings a route up to date, from a place whose own route, rank and times are right.

    The links may still lead through the customers that are `gone` [places].
    """
    places = len(plan.after)
    route = at(plan.route, place)

    def forwards(state: tuple) -> tuple:
        plan, tail, rank, times = state
        head = at(plan.after, tail)
        after = plan.after
        if gone is not None:
            head = _first_kept(plan.after, gone, head)
            after = put(after, tail, head)
        head = pin(head)
        steps = [gain(clock, tail, head) for clock in network.clocks]
        plan = Plan(
            after,
            put(plan.before, head, tail),
            put(plan.route, tail, route),
            put(plan.rank, tail, rank),
            put(plan.length, tail, at(network.length, tail, head)),
            tuple(
                own._replace(time=put(own.time, tail, time), step=put(own.step, tail, step))
                for own, time, step in zip(plan.clocks, times, steps, strict=True)
            ),
        )
        arrivals = zip(network.clocks, times, steps, strict=True)
        times = [leaving(clock, head, time + step) for clock, time, step in arrivals]
        return plan, head, rank + 1, times

    times = [at(own.time, place) for own in plan.clocks]
    start = (plan, place, at(plan.rank, place), times)
    # Under `vmap`, a walker that has finished still runs the others' turns, on links that may form
    # a cycle. So every walk along links also counts its steps.
    plan, end, length, _ = lax.while_loop(
        lambda state: (state[1] < places) & (state[2] < places), forwards, start
    )
    return _backwards(network, plan, end, length) if network.clocks else plan


def _first_kept(after: Array, gone: Array, node: Array) -> Array:
    def going(state: tuple[Array, Array]) -> Array:
        return (state[0] < len(after)) & at(gone, state[0]) & (state[1] > 0)

    start = node, jnp.asarray(len(after), np.int32)
    return lax.while_loop(going, lambda state: (at(after, state[0]), state[1] - 1), start)[0]


def _backwards(network: Network, plan: Plan, end: Array, length: Array) -> Plan:
    """Summarises what follows each place, so that an insertion is scored by a few look-ups."""

    def summary(own: Reading) -> Reading:
        return own._replace(time=None, step=None)

    def turn(_: Array, state: tuple) -> tuple:
        tables, head, beyond = state
        tail = at(plan.before, head)
        steps = [at(own.step, tail) for own in plan.clocks]
        here = [
            _before(clock, head, at(own.time, tail) + step, onward)
            for clock, own, step, onward in zip(
                network.clocks, plan.clocks, steps, beyond, strict=True
            )
        ]
        tables = jax.tree.map(lambda table, value: put(table, tail, value), tables, here)
        onwards = [
            own._replace(
                latest=own.latest - step, reach=None if own.reach is None else own.reach + step
            )
            for own, step in zip(here, steps, strict=True)
        ]
        return tables, tail, onwards

    def nothing(own: Reading) -> Reading:
        limit = jnp.asarray(far(own.time.dtype), own.time.dtype)
        zero = np.float32(0)
        slack = own.slack and Slack(zero, BARRED, zero, zero)
        return Reading(None, None, limit, slack, None if own.reach is None else -limit)

    state = ([summary(own) for own in plan.clocks], end, [nothing(own) for own in plan.clocks])
    tables = lax.fori_loop(np.int32(0), length, turn, state)[0]
    clocks = (
        new._replace(time=old.time, step=old.step)
        for new, old in zip(tables, plan.clocks, strict=True)
    )
    return plan._replace(clocks=tuple(clocks))


def _before(clock: Clock, node: Array, arrival: Array, onward: Reading) -> Reading:
    """The summary on arriving at a node, from the one on leaving it."""
    latest, slack, reach = leaving(clock, node, onward.latest), None, None
    if clock.longest is not None and onward.reach is not None:
        reach = jnp.maximum(onward.reach, at(clock.longest.offset, node))
    if clock.charges is not None:
        assert onward.slack is not None
        slope, due, rate, fee = (real(at(column, node)) for column in clock.charges)
        wait = real(jnp.maximum(at(clock.lo, node) - arrival, 0))
        room = due - real(arrival) - wait
        late = room < 0
        # Of two kinks only the nearer is kept, with some of the other's steepness.
        nearer = ~late & (room < onward.slack.room)
        slack = Slack(
            onward.slack.rate + slope + jnp.where(late, rate, 0),
            jnp.where(nearer, room, onward.slack.room),
            jnp.where(nearer, rate + onward.slack.steeper / 2, onward.slack.steeper),
            jnp.where(nearer, fee, onward.slack.fee),
        )
        waits, costs = wait > 0, slack.rate > 0
        slack = Slack(
            jnp.where(waits, 0, slack.rate),
            jnp.where(waits & costs, wait, slack.room + wait),
            jnp.where(waits & costs, slack.rate, slack.steeper),
            jnp.where(waits & costs, 0, slack.fee),
        )
    return Reading(None, None, latest, slack, reach)


def values_ahead(clock: Clock, own: Reading, after: Array) -> Array:
    """[places] the clock's value at each successor."""
    return jnp.clip(own.time + own.step, take(clock.floor, after), take(clock.hi, after))


def measure(network: Network, plan: Plan) -> Measure:
    places, dtype = count(len(plan.after)), network.cost.dtype
    routed, customer = plan.route >= 0, places < network.customers
    paid = pin(take(network.cost, places, plan.after))  # padding pays nothing to skip itself
    forbidden = paid == far(dtype)
    paid = jnp.where(forbidden, 0, paid)
    cost, longest = total(paid), jnp.zeros((), dtype)
    guide = network.drift * total(jnp.where(routed & ~forbidden, plan.length - real(paid), 0))
    excess = []
    for clock, own in zip(network.clocks, plan.clocks, strict=True):
        over = own.time + own.step - take(clock.hi, plan.after)
        excess.append(real(total(jnp.where(routed, jnp.maximum(over, 0), 0))))
        if clock.charges is not None:
            slope, due, rate, fee = (take(column, plan.after) for column in clock.charges)
            value = values_ahead(clock, own, plan.after)
            charge = slope * value + jnp.where(value > due, fee + rate * (value - due), 0)
            cost += total(jnp.where(routed, charge, 0))
        if clock.longest is not None:
            reached = values_ahead(clock, own, plan.after) + take(clock.longest.offset, plan.after)
            longest = jnp.where(routed, reached, clock.longest.least).max()
            longest = jnp.maximum(longest, clock.longest.least)
            cost += clock.longest.weight * longest
    broken = misplaced = jnp.zeros((), np.int32)
    if (ties := network.ties) is not None:
        own_route, other_route = take(plan.route, ties.own), take(plan.route, ties.other)
        order = take(plan.rank, ties.own) - take(plan.rank, ties.other)
        both = (own_route >= 0) & (other_route >= 0)
        broken = total(both & breaks(ties.kind, own_route == other_route, order))
    if network.serving is not None:
        serving = take(network.serving, places, jnp.maximum(plan.route, 0))
        served = routed & customer
        misplaced = total(served & (serving == far(dtype)))
        cost += total(jnp.where(served & (serving != far(dtype)), serving, 0))
    excess += [real(total(forbidden)), real(broken) / 2, real(misplaced)]
    return Measure(cost, guide, jnp.stack(excess), longest)


def breaks(kind: Array, same: Array, order: Array) -> Array:
    """Whether a tie is broken. `order` is at least 0 if its own customer comes later."""
    wrong = jnp.where(kind == BEFORE, order >= 0, (kind == AFTER) & (order < 0))
    return jnp.where(kind == APART, same, ~same | wrong)


def export(network: Network, plan: Plan, listed: bool) -> Array:
    """[slots] the values of the model's variables."""
    exports, places = network.exports, len(plan.after)
    assert exports is not None
    nodes = count(len(plan.before))
    ends = len(nodes) - places
    route = jnp.concatenate([plan.route, count(ends)])
    is_start = (nodes >= network.customers) & (nodes < places)
    before = jnp.where(route >= 0, plan.before, nodes)
    after = jnp.concatenate([plan.after, nodes[places:]])
    order = nodes
    if listed:

        def note(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            return put(state[0], k, state[1]), at(after, state[1])

        first = at(after, network.customers)
        order = lax.fori_loop(np.int32(0), network.customers, note, (nodes, first))[0]
    rows = [take(exports.site, links) for links in (after, before, order)]
    quantities = len(exports.signs)
    behind = jnp.minimum(before, places - 1)
    for k, (clock, own) in enumerate(zip(network.clocks[:quantities], plan.clocks, strict=False)):
        value = jnp.clip(take(own.time + own.step, behind), clock.floor, clock.hi)
        value = jnp.where(is_start, clock.floor, value)
        for number in range(quantities, len(plan.clocks)):
            twin = plan.clocks[number]
            onward = jnp.concatenate([twin.latest - twin.step, network.clocks[number].hi[places:]])
            onward = jnp.minimum(onward, network.clocks[number].hi)
            value = jnp.where(exports.twin[k] == number, jnp.maximum(value, -onward), value)
        rows.append(exports.signs[k] * jnp.where(route >= 0, value, exports.idle[k]))
    for label, idle in zip(exports.labels, exports.idle[quantities:], strict=True):
        rows.append(jnp.where(route >= 0, take(label, jnp.maximum(route, 0)), idle))
    return take(jnp.stack(rows), exports.row, exports.node) + exports.shift
