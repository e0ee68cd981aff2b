"""The slacks and switches of a roster that is stated as an integer program.

`Definitions.settle` defines a variable that inequalities push up. These are pushed up through an
equation, so the inequalities that it implies are stated first.
"""

from __future__ import annotations

from vcbls.model.model import Constraint, Var
from vcbls.model.terms import is_binary
from vcbls.structures.reading.definitions import Definitions


def bound_auxiliaries(definitions: Definitions) -> None:
    for equation in [root for root in definitions.roots if root.name == "int_lin_eq"]:
        pairs = zip(*equation.args[:2], strict=True)
        unknown = sorted(((c, x) for c, x in pairs if not definitions.known(x)), key=lambda p: p[0])
        if len(unknown) != 2:
            continue
        (minus, over), (plus, under) = unknown
        if minus == -1 and plus == 1 and min(over.domain.lo, under.domain.lo) >= 0:
            _bound_slack(definitions, equation, over)
        elif len(equation.args[1]) == 2 and not equation.args[2]:
            if minus == -1 and plus > 1 and is_binary(under):
                _bound_switch(definitions, over, plus, under)
            elif plus == 1 and minus < -1 and is_binary(over):
                _bound_switch(definitions, under, -minus, over)


def _bound_slack(definitions: Definitions, equation: Constraint, over: Var) -> None:
    """From `sum + under - over = demand` follows a lower bound on `under`."""
    coefs, xs, total = equation.args
    kept = [(-coef, x) for coef, x in zip(coefs, xs, strict=True) if x is not over]
    args = (*zip(*kept, strict=True), -total - over.domain.lo)
    definitions.add(Constraint("int_lin_le", args, line=equation.line))


def _bound_switch(definitions: Definitions, multiple: Var, factor: int, switch: Var) -> None:
    """What bounds `multiple = factor * switch` bounds the switch."""
    for reader in list(definitions.readers[multiple]):
        if reader.name == "int_lin_le" and switch not in reader.args[1]:
            coefs, xs, bound = reader.args
            pairs = zip(coefs, xs, strict=True)
            terms = [(factor * c, switch) if x is multiple else (c, x) for c, x in pairs]
            args = (*zip(*terms, strict=True), bound)
            definitions.add(Constraint("int_lin_le", args, line=reader.line))
