import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from vcbls.kernels.arrays import at, put
from vcbls.xla.native import natively

TABLE = np.random.default_rng(0).integers(500, size=500, dtype=np.int32)


def follow(table, unread, empty, start):
    def hop(k, path):
        return put(path, k + 1, at(table, at(path, k)))

    path = lax.fori_loop(0, 7, hop, jnp.full(8, start, np.int32))
    return path, path[-1]


def plain(start):
    for _ in range(7):
        start = TABLE[start]
    return start


@pytest.mark.parametrize("constant", ["tables", "all", "none"])
def test_no_argument_is_left_unread_whatever_is_constant_repeated_or_dropped(constant):
    """In JAX 0.10 one would abort the process."""

    def program(table, start):
        table = table if constant == "none" else jnp.asarray(TABLE)

        def step(now, _):
            now = jnp.int32(3) if constant == "all" else now
            return natively(follow, table, table, jnp.zeros(0, np.int32), now)[1], None

        return lax.scan(step, start, length=2)[0]

    starts = np.array([3, 4], np.int32)
    expected = [plain(3) if constant == "all" else plain(plain(start)) for start in starts]
    assert jax.jit(program)(TABLE, starts[0]) == expected[0]
    assert jax.jit(jax.vmap(program, (None, 0)))(TABLE, starts).tolist() == expected
