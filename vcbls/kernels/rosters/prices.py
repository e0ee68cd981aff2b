"""What a row pays for its part in the covers: an augmented Lagrangian.

Under the true costs, a row that is rebuilt alone sees a shift as either short or full, and the
search soon stalls. So each hinge is rounded off to a parabola of some *stiffness*, and shifted by a
*multiplier* that learns what one more person on that shift is worth. With great stiffness, the
prices are the true costs again.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from vcbls.kernels.arrays import at, real, take
from vcbls.kernels.rosters.tables import Problem, Totals
from vcbls.xla.pin import pin


def slope(covers: Totals, multiplier: Array, stiffness: Array, level: Array) -> Array:
    """That of the rounded hinges, where the covers stand at `level`."""
    short = multiplier + stiffness * (level - real(covers.lo))
    spare = multiplier + stiffness * (level - real(covers.hi))
    return _between(short, -covers.under, 0) + _between(spare, 0, covers.over)


def option_prices(
    problem: Problem, row: Array, others: Array, multiplier: Array, stiffness: Array, bent: bool
) -> Array:
    """[options, days], given what the `others` add to the covers [covers, days]."""

    def add(number: Array, prices: Array) -> Array:
        covers = Totals(*(at(column, number) for column in problem.covers))
        feed, level = at(problem.feed, row, number).astype(jnp.int32), at(others, number)
        middle = real(level) + real(feed) / 2
        prices += real(feed) * slope(covers, at(multiplier, number), stiffness, middle)
        if bent:
            prices += take(problem.bend, covers.start + level + feed)
            prices -= take(problem.bend, covers.start + level)
        return prices

    empty = jnp.zeros(problem.feed.shape[2:], jnp.float32)
    return pin(lax.fori_loop(jnp.int32(0), jnp.int32(len(others)), add, empty))


def _between(value: Array, lo: Array | int, hi: Array | int) -> Array:
    # A clip of floats would also look for NaNs.
    return jnp.where(value < lo, lo, jnp.where(value > hi, hi, value))
