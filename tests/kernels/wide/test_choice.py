import jax
import numpy as np
import pytest

from tests.quick import unoptimised  # noqa: F401
from vcbls.kernels.wide.choice import best


@pytest.mark.parametrize("bounds", [None, ((0, 3), (-2, 2))])
def test_the_best_is_allowed_and_least_and_every_tie_gets_its_turn(bounds):
    rng = np.random.default_rng(0)
    allowed = rng.random((50, 9, 7)) < np.linspace(0, 1, 50)[:, None, None]
    totals = rng.integers(4, size=allowed.shape), rng.integers(-2, 3, size=allowed.shape)
    first = jax.jit(jax.vmap(lambda mask, *own: best(mask, own, None, bounds)))(allowed, *totals)
    for k, found in enumerate(first.tolist()):
        ranked = sorted(
            zip(*(x[k][allowed[k]] for x in totals), np.flatnonzero(allowed[k]), strict=True)
        )
        assert found == (ranked[0][2] if ranked else -1)
    tied = np.zeros((9, 7), bool)
    tied[0], tied[4, 2] = True, True
    level = (1 - tied).astype(np.int32), np.zeros((9, 7), np.int32)
    drawn = jax.jit(jax.vmap(lambda dice: best(np.ones_like(tied), level, dice, bounds)))
    counts = np.bincount(drawn(np.arange(4000, dtype=np.int32)), minlength=tied.size)
    assert not counts[~tied.ravel()].any() and abs(counts[tied.ravel()] - 500).max() < 100
