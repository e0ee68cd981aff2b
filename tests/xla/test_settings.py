"""The user's settings of JAX do not reach our kernels, and a JAX that lacks something is named."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from jaxlib import xla_client
from jaxlib.mlir.dialects import mhlo

from tests.engine.cases import random_cases
from tests.xla.programs import scaling
from tests.xla.test_kernel import accumulating
from vcbls.engine.levels import lay_out
from vcbls.errors import VcblsError
from vcbls.kernels.wide import levels
from vcbls.xla import compiler

HOSTILE = {
    "JAX_DISABLE_MOST_OPTIMIZATIONS": "1",
    "JAX_OPTIMIZATION_LEVEL": "O0",
    "JAX_NUMPY_DTYPE_PROMOTION": "strict",
    "JAX_NUMPY_RANK_PROMOTION": "raise",
    "JAX_PLATFORMS": "cuda",
    "JAX_ENABLE_X64": "1",
    "JAX_DISABLE_JIT": "1",
    "JAX_DEBUG_NANS": "1",
    "JAX_CHECK_TRACER_LEAKS": "1",
    "JAX_TRANSFER_GUARD": "disallow",
    "JAX_DEFAULT_PRNG_IMPL": "rbg",
    "JAX_THREEFRY_PARTITIONABLE": "0",
    "JAX_LEGACY_PRNG_KEY": "error",
    "JAX_NUM_CPU_DEVICES": "3",
    "JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS": "1",
}
SCRIPT = """
import jax, numpy as np
from jax._src import xla_bridge
from tests.engine.cases import random_cases
from tests.xla.programs import loosely_typed
from vcbls.engine.scoring import Moves, Scorer
from vcbls.xla import compiler
from vcbls.xla.kernel import Kernel

before = dict(jax.config.values)
kernel = Kernel(loosely_typed, np.arange(4))
print(kernel.path.name, [(np.asarray(x).tolist(), x.dtype) for x in kernel(np.arange(4))])
options = compiler._options(False)
built = options.executable_build_options
print(sorted(options.env_option_overrides), built.optimization_level)
print(built.debug_options.xla_backend_optimization_level)
_, graph, inputs = next(random_cases(1, True))
print(Scorer(graph, inputs).score(Moves([[0], [0]], [[inputs[0] - 1], [inputs[0] + 1]])))
assert not xla_bridge.backends_are_initialized()
assert jax.config.values == before
"""


def run(script, **settings):
    command = [sys.executable, "-c", script]
    ran = subprocess.run(
        command, env=os.environ | settings, cwd=Path(__file__).parents[2], capture_output=True
    )
    assert (ran.returncode, ran.stderr.decode()) == (0, "")
    return ran.stdout.decode()


def test_no_setting_changes_a_kernel_and_no_back_end_is_opened(tmp_path):
    assert run(SCRIPT, VCBLS_CACHE=str(tmp_path / "other"), **HOSTILE) == run(SCRIPT)


def test_a_gpu_that_jax_cannot_open_is_refused_in_one_line():
    script = """
from vcbls import VcblsError
from vcbls.search.device import wants_gpu
try:
    wants_gpu("gpu")
except VcblsError as error:
    print(error)
"""
    assert run(script, JAX_PLATFORMS="nothing").startswith("a GPU was asked for")


def test_the_wide_plan_serves_a_caller_with_strict_promotion():
    _, graph, inputs = next(random_cases(1, True))
    var, value = np.zeros((1, 1), np.int32), inputs[None, :1].astype(np.int32)

    def totals():
        scored = levels.score(lay_out(graph), inputs.astype(np.int32), var, value)
        return jax.tree.map(np.ndarray.tolist, jax.device_get(scored))

    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        strict = totals()
    assert strict == totals()


LOSSES = {
    "a class": lambda patch: patch.delattr(xla_client, "CompileOptions"),
    "an operation": lambda patch: patch.delattr(mhlo, "AddDependencyOp"),
    "an option": lambda patch: patch.setitem(compiler._OPTIONS, "xla_cpu_renamed", 1),
    "the one kernel": lambda patch: patch.setitem(
        compiler._BACKEND_OPTIONS, "xla_cpu_small_while_loop_byte_threshold", "1024"
    ),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_a_missing_feature_of_xla_is_one_line_with_the_remedy(loss, monkeypatch):
    compiler._require_one_kernel.cache_clear()
    jax.clear_caches()
    LOSSES[loss](monkeypatch)
    with pytest.raises(VcblsError) as caught:
        accumulating().load()
    assert re.fullmatch(rf"JAX {jax.__version__} lacks .*pip install.*", str(caught.value))


def test_a_fault_in_a_program_is_not_blamed_on_jax():
    with pytest.raises(TypeError):
        scaling("text").load()
