"""The tape against the plain meanings of the functions, and against finite differences."""

import jax
import numpy as np
import pytest

from tests.floats.expressions import Expressions
from vcbls.engine import descent
from vcbls.floats.order import Order
from vcbls.floats.system import System
from vcbls.kernels.descent.tape import LANES


def test_values_and_gradients():
    compared = 0
    for seed in range(200):
        case = Expressions(seed, exact=False, leaves=2, free=True)
        order = Order(System.of(case.model()))
        layout = descent.Layout(order, 1)
        if [var.name for var in order.free] != ["n0", "n1"]:
            continue
        problem, points = layout.problem(), np.zeros((layout.size, LANES))
        points[:2] = np.random.default_rng(seed).uniform(*np.transpose(case.ranges), (LANES, 2)).T
        problem.row_scale[1:] = 0
        state = descent.begin(points, np.ones(LANES))
        state = descent.kernel(layout.size)(problem, state, np.int32(1), False)
        values, gradient = map(np.asarray, (state.line.merit, state.line.gradient))
        for lane, point in enumerate(points[:2].T):
            near = [
                case.values(point + step) for step in (0, *np.eye(2) * 1e-6, *np.eye(2) * -1e-6)
            ]
            if all(near) and max(map(abs, near[0].values())) < 100:
                here, *others = (float(each[case.objective]) for each in near)
                slopes = (np.array(others[:2]) - others[2:]) / 2e-6
                assert values[lane] == pytest.approx(here, rel=1e-7, abs=1e-7)
                assert gradient[:2, lane] == pytest.approx(slopes, rel=1e-3, abs=1e-4)
                compared += 1
    assert compared > 500


def test_the_descent_is_native_code_that_keeps_its_shapes():
    kernel = descent.kernel(descent.SMALLEST)
    assert not kernel.dispatches_a_loop()
    state = descent.begin(np.zeros((descent.SMALLEST, LANES)), np.ones(LANES))
    after = kernel(descent.blank_problem(descent.SMALLEST), state, np.int32(3), False)
    assert jax.tree.map(np.shape, after) == jax.tree.map(np.shape, state)
