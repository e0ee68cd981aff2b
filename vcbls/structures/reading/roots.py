"""What a structure must keep true: constraints that define nothing, and domains that can bind."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Var
from vcbls.model.terms import domain_of
from vcbls.structures.reading.definitions import Definitions
from vcbls.structures.reading.forms import Opaque
from vcbls.structures.reading.lanes import Reader, clipped, member

Root: TypeAlias = Constraint | Var
"""A constraint, or the domain of a variable."""


def roots_of(reader: Reader) -> dict[Root, None]:
    """In order. A bound that only rules out a poor objective is left to the host."""
    definitions = reader.definitions
    bounded = (var for var in definitions.of if not entailed(var, reader))
    return dict.fromkeys([*definitions.roots, *bounded])


def costs_of(definitions: Definitions) -> tuple[dict[Var, int], int]:
    """The sum to minimise: the weight of each variable, and a constant."""
    model = definitions.model
    if model.sense == "satisfy":
        return {}, 0
    sense = -1 if model.sense == "maximize" else 1
    weights, const = definitions.expand(model.objective)
    return {var: sense * weight for var, weight in weights.items()}, sense * const


def span(terms: Iterable[tuple[int, Var]], const: int = 0) -> Domain:
    """The range of a sum of coefficients times variables."""
    ends = [sorted((c * clipped(x.domain.lo), c * clipped(x.domain.hi))) for c, x in terms]
    return Domain.range(const + sum(e[0] for e in ends), const + sum(e[1] for e in ends))


def entailed(root: Root, reader: Reader) -> bool:
    """Whether the domains of its variables, or of those that define it, already ensure it."""
    if isinstance(root, Constraint):
        name, args = root.name, root.args
        return name == "int_lin_le" and span(zip(*args[:2], strict=True)).hi <= args[2]
    if (definition := reader.definitions.of.get(root)) is None:
        return False
    name, args, model = definition.name, definition.args, reader.definitions.model
    if name.endswith("_reif") or name == "array_bool_and":
        return True
    if name.endswith("element"):
        places = np.concatenate([np.arange(lo - 1, hi) for lo, hi in args[0].domain.intervals])
        if name == "array_int_element":
            return bool(member(reader.table(args[1])[places], root.domain).all())
        try:
            xs, coefs, consts = (column[places] for column in reader.array(args[1]))
        except Opaque:
            return False
        ends = [coefs * bound[xs] + consts for bound in reader.bounds]
        reach = Domain.range(int(np.min(ends)), int(np.max(ends)))
    elif name == "int_lin_eq":
        own = args[0][args[1].index(root)]
        others = [(-own * c, x) for c, x in zip(*args[:2], strict=True) if x is not root]
        reach = span(others, own * args[2])
        if len(others) == 1 and root.domain.has_holes and others[0][1].domain.size < 1 << 16:
            reach = Domain.of(others[0][0] * v + own * args[2] for v in others[0][1].domain)
    elif name in ("array_int_maximum", "array_int_minimum"):
        pick = max if name == "array_int_maximum" else min
        domains = [domain_of(x) for x in args[1]]
        reach = Domain.range(pick(d.lo for d in domains), pick(d.hi for d in domains))
    elif name == "vcbls_count":
        domains, value = [domain_of(x) for x in args[0]], domain_of(args[1])
        sure = sum(domain == value for domain in domains) if value.size == 1 else 0
        reach = Domain.range(sure, sum(bool(domain & value) for domain in domains))
    elif name == "vcbls_nvalue":
        values = Domain.merge(part for x in args[1] for part in domain_of(x).intervals)
        fixed = {x for x in args[1] if not isinstance(x, Var)}
        reach = Domain.range(max(len(fixed), 1), min(len(args[1]), values.size))
    elif name == "int_times":
        a, b = domain_of(args[0]), domain_of(args[1])
        corners = [x * y for x in (a.lo, a.hi) for y in (b.lo, b.hi)]
        reach = Domain.range(min(corners), max(corners))
    else:
        return False
    if root is model.objective and not root.domain.has_holes:
        return (
            reach.lo >= root.domain.lo if model.sense == "minimize" else reach.hi <= root.domain.hi
        )
    return not reach - root.domain
