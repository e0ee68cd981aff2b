"""`vcbls install` compiles the kernels that runs ask for."""

import pytest

from tests.engine.cases import random_cases
from vcbls.search.installed import usual_kernels
from vcbls.search.portfolio.walker import Walker


@pytest.mark.parametrize("narrow", [True, False])
def test_a_walker_asks_for_an_installed_kernel_which_lasts(narrow):
    _, graph, inputs = next(random_cases(1, narrow))
    path = Walker(graph, inputs, "sparse").kernel.path
    assert path in {kernel.path for kernel in usual_kernels()}
    assert path.parent.name == "lasting"
