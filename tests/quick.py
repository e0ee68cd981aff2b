"""For tests whose many small programs take far longer to optimise than to run."""

import jax
import pytest


@pytest.fixture(autouse=True, scope="module")
def unoptimised():
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
