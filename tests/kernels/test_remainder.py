import random
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.graph.random_graphs import random_graph, random_inputs
from vcbls.graph.evaluate import evaluate
from vcbls.kernels import remainder
from vcbls.search.structured import rest as layout
from vcbls.xla.kernel import Kernel


@pytest.mark.parametrize("narrow", [True, False])
@settings(max_examples=60, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1 << 30))
def test_the_verdict_is_the_graphs_plain_meaning(narrow, seed):
    rng = random.Random(seed)
    graph = random_graph(rng, narrow)
    inputs = np.array(random_inputs(rng, graph))
    sources = np.where(np.arange(graph.inputs) % 2, -1, np.arange(graph.inputs)[::-1])
    with pytest.MonkeyPatch.context() as patch:  # one size class, so one kernel
        patch.setattr(layout, "size_class", lambda *_: 1024)
        rest = layout.lay_out_rest(
            SimpleNamespace(lowered=SimpleNamespace(graph=graph), sources=sources)
        )
    exports, free = (layout.padded(x, 1024, rest.bias.dtype) for x in (inputs[::-1], inputs))
    free[: graph.inputs][sources >= 0] = 0
    cost, rows = Kernel(remainder.judge, rest, exports, free, x64=not narrow)(rest, exports, free)
    values = np.array(evaluate(graph, inputs.tolist())[1])
    assert np.asarray(cost) == values[graph.objective]
    violations = (values * graph.sign)[graph.sign != 0].astype(np.float32)
    assert np.asarray(rows)[: len(violations)].tolist() == violations.tolist()
    assert not np.asarray(rows)[len(violations) :].any()

    dice = np.int32(seed)
    varied = np.asarray(Kernel(remainder.vary, rest, free, dice, x64=not narrow)(rest, free, dice))
    changed = np.flatnonzero(varied != free)
    assert len(changed) <= 1 and (sources[changed] < 0).all()
    assert (graph.floor[changed] <= varied[changed]).all()
    assert (varied[changed] <= graph.ceiling[changed]).all()
