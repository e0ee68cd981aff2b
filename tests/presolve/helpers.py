"""What the tests of simplification and of backtracking share."""

import copy

from hypothesis import settings
from hypothesis import strategies as st

from vcbls.flatzinc import parse
from vcbls.model.domain import INF, Domain
from vcbls.presolve import simplify

SEEDS = st.integers(0, 2**32)


def examples(count):
    return settings(max_examples=count, deadline=None, derandomize=True, database=None)


def widen(model, rng):
    """A copy in which some integers have huge or unbounded domains."""
    wide = copy.deepcopy(model)
    natural = any("cumulative" in constraint.name for constraint in model.constraints)
    for var in wide.variables:
        if var.kind == "int" and rng.random() < 0.6:
            lo = (
                var.domain.lo if natural else rng.choice((-INF, -(2**62), -(10**12), var.domain.lo))
            )
            hi = rng.choice((INF, 2**62, 10**12, var.domain.hi))
            holes = Domain.range(var.domain.lo, var.domain.hi) - var.domain
            var.domain = Domain.range(lo, hi) - holes
    return wide


def simplify_text(*items, solve="solve satisfy"):
    model = parse("".join(f"{item};\n" for item in (*items, solve)))
    return model, simplify(model)
