"""For tests whose many small programs take far longer to compile than to run."""

import os

import jax
import pytest
from jax.experimental.compilation_cache import compilation_cache


def settings(tmp_path_factory):
    """Of JAX. Its cache serves the whole run, or all of CI."""
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR") or tmp_path_factory.getbasetemp() / "jax"
    return {
        "jax_disable_most_optimizations": True,
        "jax_compilation_cache_dir": str(folder),
        "jax_persistent_cache_min_compile_time_secs": 0,
    }


@pytest.fixture(autouse=True, scope="module")
def unoptimised(tmp_path_factory):
    own = settings(tmp_path_factory)
    usual = {name: jax.config.values[name] for name in own}
    configure(own)
    yield
    configure(usual)


def configure(values):
    for name, value in values.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()
