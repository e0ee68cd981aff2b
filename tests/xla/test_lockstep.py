"""Loops of any length, run in loops of known length, against their plain meaning."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from tests.on_device import waits_for_the_host
from tests.quick import unoptimised  # noqa: F401
from vcbls.kernels.arrays import at, put
from vcbls.xla.kernel import Kernel
from vcbls.xla.lockstep import rounds
from vcbls.xla.lockstep.host import Lockstep
from vcbls.xla.pin import pin

WALKERS, SIZE = 5, 3000


def tangle(table, arena, seed, steps):
    """Carries that change places, loops of no turn, and old values that outlive new ones."""

    def step(k, carry):
        arena, small, a, b = carry
        before, first = small, at(arena, k)

        def inner(now):
            left, arena, small, a, b = now
            arena = lax.fori_loop(0, a % 3, lambda j, x: pin(put(x, b + j, a + at(x, j))), arena)
            arena = lax.dynamic_update_slice(arena, small, [(a * 1231).astype(np.uint32)])
            return left - 1, arena, put(small, left, a), b, (a + at(table, left)) % 7

        _, arena, small, a, b = lax.while_loop(
            lambda x: x[0] > 0, inner, (b % 4, arena, small, a, b)
        )
        a = lax.while_loop(lambda x: x % 3 > 0, lambda x: x + at(before, 1) % 2 + 1, a) % 11
        return put(arena, k, first + before.sum()), small + before[::-1], b, a + first % 2

    start = arena, table[:4] * seed, seed, lax.while_loop(lambda x: x > 5, lambda x: x // 2, seed)
    return lax.fori_loop(0, steps, step, start), arena[0]


@pytest.fixture(scope="module")
def case():
    rng = np.random.default_rng(0)
    table, arenas = rng.integers(9, size=8), rng.integers(9, size=(WALKERS, SIZE))
    own = arenas, rng.integers(99, size=WALKERS), np.array([0, 1, 9, 30, 17])
    arguments = [x.astype(np.int32) for x in (table, *own)]
    alone = jax.jit(lambda table, *own: lax.map(lambda x: tangle(table, *x), own))(*arguments)
    return arguments, jax.tree.leaves(alone)


@pytest.mark.parametrize("rehearsed", [False, True])
def test_each_walker_ends_as_it_would_alone(case, rehearsed, monkeypatch):
    arguments, alone = case
    fourth = arguments[0], *(x[3] for x in arguments[1:])
    lockstep = Lockstep(Kernel(tangle, *fourth).signature)
    if rehearsed:
        result = jax.tree.leaves(lockstep.rehearse(*fourth))
        assert all(np.array_equal(x, y[3]) for x, y in zip(result, alone, strict=True))
    else:
        monkeypatch.setattr("vcbls.xla.lockstep.host.turns_for", lambda *_: (1,) * 5)
    own = False, True, True, True
    together = jax.tree.leaves(lockstep.prepare(own, WALKERS)(*arguments))
    assert all(np.array_equal(x, y) for x, y in zip(together, alone, strict=True))
    static, shapes = lockstep.traceable(own, WALKERS)
    assert (max(static["turns"]) > 1) == rehearsed
    assert not waits_for_the_host(lambda *x: rounds.advance(*x, **static), *shapes)


def test_what_would_wait_is_noticed(case):
    arguments = case[0][0], *(x[0] for x in case[0][1:])
    assert waits_for_the_host(tangle, *arguments) == ["while"] * 5
    assert waits_for_the_host(branches, np.int32(0)) == ["case"]
    with pytest.raises(NotImplementedError, match="would wait"):
        Lockstep(Kernel(branches, np.int32(0)).signature)


def branches(x):
    return lax.cond(x > 0, jnp.negative, jnp.square, x)
