"""What follows from an order: the values that a structure derives, and those defined from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from vcbls.api.scoring.views import View
from vcbls.classify import Policy, classify
from vcbls.engine.levels import lay_out
from vcbls.kernels.wide.levels import Levels
from vcbls.lowering import Lowered, lower
from vcbls.model.model import Model, Var
from vcbls.structures.reading.definitions import Definitions


class Following:
    """An engine may search what a structure defines, such as a Boolean for the order of two tasks.

    Those variables are computed by a small graph of the structure's definitions.
    """

    def __init__(self, lowered: Lowered, definitions: Definitions, slots: Sequence[Var]) -> None:
        """`slots` are the variables whose values the structure gives. Some are its own."""
        place = {var: k for k, var in reversed(list(enumerate(slots)))}
        searched = [var for var in place if var in lowered.input_of]
        self._slots, self._searched = [place[var] for var in searched], View(lowered, searched)
        targets = [var for var in lowered.input_of if var in definitions.of and var not in place]
        self._targets = View(lowered, targets)
        if not targets:
            return
        model, copies = _model_of(definitions, targets)
        given = [var for var in copies if var not in definitions.of]
        keep = frozenset(copies[var] for var in given)
        policy = Policy(implicit=False, tighten=False, lift=False, cases=False, keep=keep)
        small = lower(model, classify(model, policy), everything=True)
        self._laid = lay_out(small.graph)
        others = [var for var in given if var not in place and is_modelled(var, definitions)]
        derived = [var for var in given if var in place]
        self._others, self._derived = View(lowered, others), [place[var] for var in derived]
        self._given = View(small, [copies[var] for var in derived + others])
        self._results = View(small, [copies[var] for var in targets])

    def __bool__(self) -> bool:
        return bool(self._searched or self._targets)

    @property
    def is_direct(self) -> bool:
        """Whether it writes only the slots themselves."""
        return not self._targets

    def write(self, laid: Levels, inputs: Array, slots: Array) -> Array:
        """[inputs, lanes] with the values [slots, lanes], as far as the domains allow."""
        inputs = self._searched.write(laid, inputs, slots[jnp.array(self._slots, int)])[0]
        if not self._targets:
            return inputs
        given = [slots[jnp.array(self._derived, int)], self._others.read(laid, inputs)]
        small = jnp.broadcast_to(self._laid.low[:, None], (len(self._laid.low), inputs.shape[1]))
        small = self._given.write(self._laid, small, jnp.concatenate(given))[0]
        return self._targets.write(laid, inputs, self._results.read(self._laid, small))[0]


def is_modelled(var: Var, definitions: Definitions) -> bool:
    """Whether it is the model's, and not one that a recogniser has added."""
    return var.index < len(definitions.model.variables)


def _model_of(definitions: Definitions, wanted: list[Var]) -> tuple[Model, dict[Var, Var]]:
    """The definitions that these variables need, and the copy of each variable in them."""
    copies: dict[Var, Var] = {}

    def copy(term: Any) -> Any:
        if type(term) is tuple:
            return tuple(map(copy, term)) if Var in map(type, term) else term
        if type(term) is Var and term not in copies:
            copies[term] = replace(term, index=len(copies))
        return copies[term] if type(term) is Var else term

    constraints = [
        replace(
            definitions.of[var], args=tuple(map(copy, definitions.of[var].args)), defines=copy(var)
        )
        for var in definitions.order(wanted)
    ]
    return Model(list(copies.values()), constraints), copies
