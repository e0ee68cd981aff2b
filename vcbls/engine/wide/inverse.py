"""Score tables for an assignment whose cost is stated on the inverse of the searched array.

In the graph each term then depends on all inputs. But among permutations the cost is the same sum
over pairs of inputs, with flows and distances changing places.
"""

from __future__ import annotations

import numpy as np

from vcbls.graph.graph import NARROW_LIMIT
from vcbls.kernels.wide.tables import Formula, Layer, Sum, Tables
from vcbls.lowering import Lowered
from vcbls.model.model import Constraint, Model
from vcbls.structures.tables.assignment import Assignment
from vcbls.structures.tables.recognition import recognise

_PERMUTATIONS = ("vcbls_inverse", "vcbls_all_different")


def among_permutations(model: Model, lowered: Lowered, dtype: np.dtype) -> Tables | None:
    """Tables of the cost, if the solutions are just the permutations of the inputs."""
    rows = lowered.row_source.values()
    if not all(isinstance(each, Constraint) and each.name in _PERMUTATIONS for each in rows):
        return None
    if all(each.name != "vcbls_inverse" for each in model.constraints):
        return None
    found = recognise(model, [])
    if not isinstance(found, Assignment) or found.remainder:
        return None
    if len(found.sides) < 2 or not found.allowed.all():
        return None
    side = int(found.sides[0][0] not in lowered.input_of)
    inputs = [lowered.input_of.get(var, -1) for var in found.sides[side]]
    fits = dtype.itemsize == 8 or found.reach + abs(found.constant) < NARROW_LIMIT
    if sorted(inputs) != list(range(lowered.graph.inputs)) or not fits:
        return None
    weight, shape = (found.flow, found.distance)[:: 1 - 2 * side]
    own = np.argsort(inputs)
    weight, unary = weight[np.ix_(own, own)], (found.unary.T if side else found.unary)[own]
    pairs = [(weight, shape), (weight.T, shape.T)]
    pairs = [(weight + weight.T, shape)] if (shape == shape.T).all() else pairs
    pairs = [(weight, shape + shape.T)] if (weight == weight.T).all() else pairs
    layers = tuple(Layer(a.astype(dtype), None, b[None].astype(dtype)) for a, b in pairs)
    totals = Formula(0, None, None, (), None), Formula(int(found.constant), 0, None, (), None)
    sums, first = (Sum(unary.astype(dtype), layers, ()),), int(found.names[side][0])
    return Tables(sums, (), first, len(inputs), *totals, dtype)
