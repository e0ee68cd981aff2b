"""From a simplified model to its network."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Any

from vcbls.constraints.catalogue import PREDICATES
from vcbls.encoding.builtins import BUILTINS, tabulate_index
from vcbls.encoding.decompositions import DECOMPOSITIONS
from vcbls.encoding.natives import NATIVES, require_all
from vcbls.encoding.relations import Relations
from vcbls.model.domain import INF, Domain
from vcbls.model.model import Constraint, Model, Term, Var

_REACH = 1 << 28  # of a variable that has no bound, from its other bound or from zero
_UNARY = {"int_lin_eq_reif": 0, "int_lin_ne_reif": 1}
_ELEMENTS = ("array_int_element", "array_var_int_element")


class Encoding:
    """It is ready when `build` has run to its end."""

    def __init__(self, model: Model) -> None:
        self.model, self.network = model, Relations()
        self.exact = all(var.domain.bounded for var in model.variables)
        """Whether it has every solution. If not, exhausting it proves nothing."""
        self.signed: list[int] = []  # [variables of the model]
        self.counters: dict[int, int] = {}  # see `Values.close`
        self._arrays: dict[int, list[int]] = {}  # by id: thousands of constraints may share one

    def build(self) -> Iterator[int]:
        """Gives the words after each constraint, for the caller to keep time. Raises `TooLarge`."""
        net = self.network
        rest = self._declare()
        indices = {c.args[0] for c in rest if c.name in _ELEMENTS}
        for constraint in rest:
            self._post(constraint, indices)
            yield net.afford(0)
        self.term(self.model.objective)
        for phase in self.model.phases:
            if phase.value not in ("min", "max", "split", "reverse_split"):
                for var in phase.variables:
                    net.look_up(self.signed[var.index])
        self.counters = net.close()

    def term(self, term: Term) -> int:
        return self.signed[term.index] if isinstance(term, Var) else self.network.constant(term)

    def _declare(self) -> list[Constraint]:
        """Makes the variables. Gives the constraints but those that only name a value's literal."""
        net, model = self.network, self.model
        named: dict[Var, Constraint] = {}
        for c in model.constraints:
            unary = c.name in _UNARY and len(c.args[0]) == 1 and abs(c.args[0][0]) == 1
            if unary and c.args[1][0].domain.hi - c.args[1][0].domain.lo > 1:
                named.setdefault(c.args[3], c)
        self.signed = [
            -1 if var in named else net.integer(_bounded(var.domain)) for var in model.variables
        ]
        for c in model.constraints:
            if c.name == "int_lin_eq" and len(c.args[0]) == 2:
                self._share_literals(c)
        for result, c in named.items():
            (sign,), (x,), value, _ = c.args
            self.signed[result.index] = net.literal(self.term(x), sign * value) ^ _UNARY[c.name]
        used = set(named.values())
        return [c for c in model.constraints if c not in used]

    def _share_literals(self, equation: Constraint) -> None:
        coefs, xs, value = equation.args
        k = int(
            xs[0] is not equation.defines if abs(coefs[0]) == abs(coefs[1]) else coefs[0] ** 2 > 1
        )
        x, y, sign = self.term(xs[k]), self.term(xs[1 - k]), coefs[k]
        if abs(sign) == 1 and min(x, y) >= 0:
            self.network.share_literals(x, y, -sign * coefs[1 - k], sign * value)

    def _post(self, constraint: Constraint, indices: set[Var]) -> None:
        net, name = self.network, constraint.name
        args = list(constraint.args)
        for place in _variable_places(name):
            args[place] = self._argument(args[place])
        if name in BUILTINS:
            BUILTINS[name](net, *args)
            if name == "int_lin_eq" and len(args[0]) == 3:
                places = [k for k, var in enumerate(constraint.args[1]) if var in indices]
                if places:
                    coefs, xs, value = args
                    tabulate_index(
                        net, coefs, xs, value, max(places, key=lambda k: net.size(xs[k]))
                    )
        elif name in NATIVES:
            NATIVES[name](net, *args)
        elif name in DECOMPOSITIONS:
            require_all(net, DECOMPOSITIONS[name](net, *args))
        else:
            conditions = DECOMPOSITIONS[name.removesuffix("_reif")](net, *args[:-1])
            net.all_of([net.holds(condition) for condition in conditions], args[-1])

    def _argument(self, argument: Any) -> Any:
        if type(argument) is not tuple:
            return argument if isinstance(argument, Domain) else self.term(argument)
        if len(argument) < 16:
            return list(map(self.term, argument))
        if id(argument) not in self._arrays:
            self._arrays[id(argument)] = list(map(self.term, argument))
        return self._arrays[id(argument)]


@cache
def _variable_places(name: str) -> list[int]:
    return [k for k, kind in enumerate(PREDICATES[name].argument_types) if kind.startswith("var")]


def _bounded(domain: Domain) -> Domain:
    if domain.bounded:
        return domain
    centre = domain.nearest(0)
    lo = centre - _REACH if domain.lo <= -INF else domain.lo
    return domain & Domain.range(lo, centre + _REACH if domain.hi >= INF else domain.hi)
