"""Annealing over ruins and recreations, with penalties that are steered towards feasibility."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels import remainder
from vcbls.kernels.arrays import Data, choose, count, noise, real, total, uniform
from vcbls.kernels.routes.plan import export, measure
from vcbls.kernels.routes.recreate import Prices, recreate
from vcbls.kernels.routes.ruin import Ruin, remove, ruin
from vcbls.kernels.routes.tables import Network, Plan

_SCALE_RATE = 0.002  # of the estimate of a typical loss
_SCALE_QUANTILE = 0.3
_FREE_SHARE = 0.3  # of the steps, where there are free inputs, change only one of those


class Settings(NamedTuple):
    steps: Data  # [] to make in this call
    heat: Data  # [] float: the temperature, as a share of a typical loss
    rise: Data  # [] float: what a step adds to the weight of an excess, as a share
    fall: Data  # [] float: and takes from every weight, while there is no excess
    lightest: Data  # [weights] float
    ruin: Ruin


class Point(NamedTuple):
    """A plan, and how good it is."""

    plan: Plan
    inputs: Data  # [inputs] of the rest's graph; only the free ones matter
    cost: Data  # []
    rest_cost: Data  # []
    guide: Data  # [] float
    excess: Data  # [weights] float: the plan's own, and then the rows of the rest
    longest: Data  # []


class Best(NamedTuple):
    """The best solution or, before there is one, the state with the least excess."""

    after: Data  # [places]
    inputs: Data  # [inputs]
    excess: Data  # [] float
    cost: Data  # []


class State(NamedTuple):
    point: Point
    best: Best
    weights: Data  # [weights] float
    scale: Data  # [] float: a typical loss
    dice: Data  # []
    # If set, only the links of `point` are right, and the customers that they miss need a place.
    fresh: Data  # [] bool
    inserted: Data  # [] customers, in this call


def run(network: Network, state: State, settings: Settings, *, listed: bool) -> State:
    state = state._replace(inserted=jnp.zeros((), np.int32))
    return lax.fori_loop(  # type: ignore[no-any-return]
        np.int32(0), settings.steps, lambda _, old: step(network, old, settings, listed), state
    )


def step(network: Network, state: State, settings: Settings, listed: bool) -> State:
    old, dice, fresh = state.point, state.dice, state.fresh
    places = count(len(old.plan.after))
    plan, gone, changed = ruin(network, old.plan, settings.ruin, noise(dice, 1))
    inputs, still = old.inputs, fresh
    if network.rest is not None:
        only = (network.rest.free_count > 0) & (uniform(dice, 2) < _FREE_SHARE)
        varies = ~fresh & (only | (uniform(dice, 3) < _FREE_SHARE))
        inputs = jnp.where(varies, remainder.vary(network.rest, inputs, noise(dice, 4)), inputs)
        still |= only
    is_start = (places >= network.customers) & (old.plan.route >= 0)
    gone = jnp.where(still, fresh & (places < network.customers) & (old.plan.route < 0), gone)
    changed = jnp.where(still, fresh & is_start, changed)
    plan = plan._replace(after=jnp.where(still, old.plan.after, plan.after))
    plan = remove(network, plan, gone, changed)
    own = len(network.clocks) + 3
    prices = Prices(state.weights[:own], old.longest - 1)
    plan = recreate(network, plan, gone, prices, noise(dice, 5))

    measured = measure(network, plan)
    excess = jnp.concatenate([measured.excess, jnp.zeros_like(old.excess[own:])])
    new = Point(
        plan, inputs, measured.cost, old.rest_cost, measured.guide, excess, measured.longest
    )
    tolerance = -settings.heat * state.scale * jnp.log(uniform(dice, 6))
    judged = jnp.ones((), bool)
    if network.rest is not None:
        limit = jnp.where(fresh, jnp.inf, tolerance)
        new, judged = _judged(network, new, old, state.weights, limit, listed)
    loss = _loss(new, old, state.weights)
    point = choose(fresh | (judged & (loss < tolerance)), new, old)

    candidate = Best(plan.after, inputs, total(new.excess), new.cost + new.rest_cost)
    best = state.best
    cheaper = (candidate.excess == best.excess) & (candidate.cost < best.cost)
    better = judged & (cheaper | (candidate.excess < best.excess))
    violated = point.excess > 0
    factor = jnp.where(violated.any(), jnp.where(violated, 1 + settings.rise, 1), 1 - settings.fall)
    weights = jnp.clip(state.weights * factor, settings.lightest, settings.lightest * 1e7)
    # The scale settles where that share of the losses is smaller.
    nudge = jnp.where(loss > state.scale, _SCALE_QUANTILE, _SCALE_QUANTILE - 1) * _SCALE_RATE
    counts = (loss > 1e-3 * state.scale) & (candidate.excess <= total(old.excess))
    scale = state.scale * (1 + jnp.where(counts, real(nudge), 0))
    best = choose(fresh | better, candidate, best)
    return State(
        point, best, weights, scale, dice + 1, jnp.zeros((), bool), state.inserted + total(gone)
    )


def _loss(new: Point, old: Point, weights: Array) -> Array:
    cost = real(new.cost - old.cost) + real(new.rest_cost - old.rest_cost)
    return cost + (new.guide - old.guide) + total(weights * (new.excess - old.excess))


def _judged(
    network: Network, new: Point, old: Point, weights: Array, tolerance: Array, listed: bool
) -> tuple[Point, Array]:
    """Adds the rest's verdict, unless even the best would not save the point, and says which.

    A point that is not judged keeps the old verdict, so that its loss still counts in the scale.
    """
    rest = network.rest
    assert rest is not None
    own = len(new.excess) - len(rest.rows)
    least = rest.nodes.floor[rest.objective].astype(new.rest_cost.dtype)
    hopeful = _loss(new._replace(rest_cost=least), old, weights) < tolerance

    def verdict(_: object) -> tuple[Array, Array, Array]:
        cost, rows = remainder.judge(rest, export(network, new.plan, listed), new.inputs)
        return jnp.zeros((), bool), cost.astype(least.dtype), rows

    # A loop of one turn or none, since the branches of a `cond` would each copy what they read.
    refused = (hopeful, old.rest_cost, old.excess[own:])
    _, cost, rows = lax.while_loop(lambda state: state[0], verdict, refused)
    return new._replace(rest_cost=cost, excess=jnp.concatenate([new.excess[:own], rows])), hopeful
