"""What a tree search may branch on, and in which orders. Variables are numbers of *choices*."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vcbls.encoding.encoder import Encoding
from vcbls.encoding.kinds import FALSE
from vcbls.graph.graph import Ints
from vcbls.kernels.tree.records import ValueRule, VariableRule
from vcbls.model.model import Model, Var

OWN_RULE = -1
_WIDE = 64  # values: more are split in halves, unless an annotation is being followed
_VARIABLE_RULES = {
    "input_order": VariableRule.IN_ORDER,
    "first_fail": VariableRule.FIRST_FAIL,
    "most_constrained": VariableRule.FIRST_FAIL,
    "anti_first_fail": VariableRule.ANTI_FIRST_FAIL,
    "smallest": VariableRule.SMALLEST,
    "largest": VariableRule.LARGEST,
}
_VALUE_RULES = {rule.name.lower(): rule for rule in ValueRule} | {
    "middle": ValueRule.MEDIAN,
    "interval": ValueRule.SPLIT,
    "split_random": ValueRule.RANDOM,
}


class Stage(NamedTuple):
    choices: Ints
    variable_rule: VariableRule
    value_rule: int = OWN_RULE


class Choices:
    """The model's variables come first, in their order, and then those that the encoding made."""

    def __init__(self, encoding: Encoding, annotated: bool) -> None:
        model, net = encoding.model, encoding.network
        number = {x & ~1: k for k, x in reversed(list(enumerate(encoding.signed)))}
        orders = [x for x in net.orders if x & ~1 not in number and x > FALSE]
        signed = [*encoding.signed, *net.auxiliaries, *orders]
        number |= {x & ~1: k for k, x in enumerate(signed) if k >= len(encoding.signed)}
        self.signed = np.array(signed, np.int64)  # [choices]
        self.sizes = np.array([net.size(x) for x in signed], np.int64)  # [choices]
        ordering = [
            (number[x & ~1], number[a & ~1], number[b & ~1])
            for x, (a, b) in net.orders.items()
            if a & ~1 in number and b & ~1 in number
        ]
        self.orders = np.array(ordering, np.int64).reshape(-1, 3)  # [orders, (literal, two times)]

        goal = [model.objective] if isinstance(model.objective, Var) else []
        self._goal = _numbers(goal if model.sense != "satisfy" else [])
        defined = {constraint.defines for constraint in model.constraints}
        undefined = _numbers(var for var in model.variables if var not in defined)
        self.undefined = _without(undefined, self._goal)
        self._phases = [phase for phase in model.phases if phase.variables and annotated]
        named = _numbers(model.decisions if annotated else [])
        self.decisions = _without(named, self._goal)
        if len(self.decisions) < 2:
            self.decisions = self.undefined if len(self.undefined) else np.arange(len(signed))

        self.ranks = np.arange(len(signed)) + len(named)  # [choices]
        self.ranks[named] = np.arange(len(named))
        self.rules = self._value_rules(model)  # [choices]

    def agendas(self) -> dict[str, list[Stage]]:
        """Each covers every choice. The first stage of a free one takes any variable rule."""
        active = VariableRule.ACTIVITY
        everything = _without(np.arange(len(self.signed)), self._goal)
        fronts = {
            "decisions": [Stage(self.decisions, active)],
            "everything": [Stage(everything, active)],
        }
        if len(self.orders):
            fronts["orders"] = [
                Stage(np.append(self.orders[:, 0], self._narrow_decisions()), active)
            ]
        if self._phases:
            fronts["annotated"] = [
                Stage(
                    _numbers(phase.variables),
                    _VARIABLE_RULES.get(phase.variable, active),
                    _VALUE_RULES.get(phase.value, ValueRule.MIN),
                )
                for phase in self._phases
            ]
        rest = [
            Stage(self.decisions, VariableRule.SMALLEST),
            Stage(self.undefined, active),
            Stage(self._goal, VariableRule.IN_ORDER),
            Stage(everything, VariableRule.IN_ORDER),
        ]
        return {name: self._once([*front, *rest]) for name, front in fronts.items()}

    def _narrow_decisions(self) -> Ints:
        return _without(self.decisions, self.orders[:, 1:].ravel())

    def _once(self, stages: list[Stage]) -> list[Stage]:
        seen, kept = np.zeros(len(self.signed), bool), []
        for stage in stages:
            fresh = stage.choices[~seen[stage.choices]]
            fresh = fresh[np.sort(np.unique(fresh, return_index=True)[1])]
            seen[fresh] = True
            kept.append(stage._replace(choices=fresh))
        return kept

    def _value_rules(self, model: Model) -> Ints:
        """The end that the annotations prefer, or else the one that favours the objective."""
        upward = np.zeros(len(self.signed), bool)
        upward[_numbers(var for var, gain in _gains(model).items() if gain > 0)] = True
        for phase in reversed(self._phases):
            if phase.value in ("min", "split", "max", "reverse_split"):
                upward[_numbers(phase.variables)] = phase.value in ("max", "reverse_split")
        upward[self._goal] = model.sense == "maximize"
        wide = self.sizes > _WIDE
        wide[self._goal] = True
        return np.where(wide, ValueRule.SPLIT, ValueRule.MIN) + upward


def _gains(model: Model) -> dict[Var, int]:
    """For the terms of the objective, and of the sums among them, the sign of their effect."""
    if model.sense == "satisfy" or not isinstance(model.objective, Var):
        return {}
    sums = {c.defines: c for c in model.constraints if c.name == "int_lin_eq"}
    gains = {model.objective: 1 if model.sense == "maximize" else -1}
    for total in (waiting := [model.objective]):
        if total in sums and total in sums[total].args[1]:
            coefs, terms, _ = sums[total].args
            own = coefs[terms.index(total)]
            for coef, term in zip(coefs, terms, strict=True):
                if term not in gains:
                    gains[term] = gains[total] * (-1 if coef * own > 0 else 1)
                    waiting.append(term)
    return gains


def _numbers(variables: Iterable[Var]) -> Ints:
    return np.array([var.index for var in variables], np.int64)


def _without(numbers: Ints, others: Ints) -> Ints:
    return numbers[~np.isin(numbers, others)]
