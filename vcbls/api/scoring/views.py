"""Reading and writing variables of the simplified model in a state of its graph."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from vcbls.kernels.wide import levels
from vcbls.kernels.wide.levels import Levels
from vcbls.lowering import Lowered
from vcbls.model.model import Term, Var


class View:
    """Each of some terms is `coef * values[node] + const`. All columns are [terms]."""

    def __init__(self, lowered: Lowered, terms: Sequence[Term]) -> None:
        rows = []
        for term in terms:
            if isinstance(term, Var):
                expression = lowered.expression(term)
                assert expression is not None
                rows.append((*expression, lowered.input_of.get(term, -1)))
            else:
                rows.append((0, 0, term, -1))
        node, self.coef, self.const, own = np.array(rows, np.int64).reshape(-1, 4).T
        self.terms, self.node = tuple(terms), node.astype(np.int32)
        self.input = own.astype(np.int32)  # -1 for a term that is fixed or defined
        self.defined = (own < 0) & (self.coef != 0)
        self._inputs = lowered.graph.inputs

    def __len__(self) -> int:
        return len(self.terms)

    def read(self, laid: Levels, inputs: Array) -> Array:
        """[inputs, lanes] -> [terms, lanes]"""
        if (self.input >= 0).all():
            return inputs[self.input]
        direct = (self.node < self._inputs).all()
        values = inputs if direct else levels.evaluate(laid, inputs)
        coef, const = (column.astype(values.dtype)[:, None] for column in (self.coef, self.const))
        return coef * values[self.node] + const

    def write(self, laid: Levels, inputs: Array, values: Array) -> tuple[Array, Array]:
        """Brings the terms that are inputs as near to `values` [terms, lanes] as their domains let.

        Also gives [lanes] whether all terms but the defined ones then have those values.
        """
        own = np.flatnonzero(self.input >= 0)
        if len(own):
            written = levels.into_domain(laid, jnp.asarray(self.input[own, None]), values[own])
            source = np.arange(self._inputs, dtype=np.int32)
            source[self.input[own]] = self._inputs + np.arange(len(own))
            inputs = jnp.concatenate([inputs, written])[source]
        fixed = np.flatnonzero(self.coef == 0)
        fits = (inputs[self.input[own]] == values[own]).all(0)
        return inputs, fits & (values[fixed] == self.const[fixed, None]).all(0)
