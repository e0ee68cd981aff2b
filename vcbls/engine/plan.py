"""Choosing between the dense and the sparse plan, from the sizes of the inputs' cones."""

from __future__ import annotations

from typing import Literal

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from vcbls.graph.graph import Graph, Ints, Op


def is_dense(graph: Graph, plan: Literal["auto", "dense", "sparse"]) -> bool:
    return plan == "dense"
