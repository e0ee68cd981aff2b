"""The constraints that a start and a neighbourhood can keep true, and what follows from them."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from vcbls.constraints.catalogue import PREDICATES
from vcbls.constraints.predicate import Claim
from vcbls.constraints.roles import Definition, Implicit, Kept
from vcbls.graph.graph import HOLES_SPAN
from vcbls.model.model import Constraint, Term, Var
from vcbls.model.terms import Terms, variables_in

_LARGEST = 1 << 40  # lowering may narrow a domain that passes this, which would lose the witness

CLAIMS: dict[str, Claim] = {name: p.claim for name, p in PREDICATES.items() if p.claim}
CHANNELS = frozenset(name for name, claim in CLAIMS.items() if len(claim.scopes) > 1)


def scopes(constraint: Constraint) -> list[Terms]:
    return [constraint.args[place] for place in CLAIMS[constraint.name].scopes]


def ranked(constraints: Iterable[Constraint]) -> list[Constraint]:
    """The candidates, with those first that cover most and are hardest to satisfy by search."""
    candidates = [constraint for constraint in constraints if constraint.name in CLAIMS]
    return sorted(
        candidates, key=lambda c: -CLAIMS[c.name].hardness * len(variables_in(scopes(c)[0]))
    )


def _movable(terms: tuple[Term, ...], free: Callable[[Var], bool]) -> bool:
    variables = [term for term in terms if isinstance(term, Var)]
    return (
        len(set(variables)) == len(variables) > 1
        and all(map(free, variables))
        and all(
            max(-d.lo, d.hi) <= _LARGEST and (not d.has_holes or d.hi - d.lo < HOLES_SPAN)
            for d in {var.domain for var in variables}
        )
    )


def as_decoder(constraint: Constraint, free: Callable[[Var], bool]) -> Definition | None:
    (terms,), decodable = scopes(constraint), CLAIMS[constraint.name].decodable
    if decodable and _movable(terms, free) and decodable(*constraint.args):
        return Definition(constraint, variables_in(terms), (), "decoder", (constraint,))
    return None


def as_implicit(
    constraint: Constraint, terms: Terms, free: Callable[[Var], bool]
) -> Implicit | None:
    """None if `terms`, one of its scopes, are not free or have no valid start."""
    group = CLAIMS[constraint.name].group
    return group(constraint, terms) if group and _movable(terms, free) else None


def kept_by(implicit: list[Implicit], definitions: list[Definition]) -> Kept:
    channels = [d for d in definitions if d.constraint.name in CHANNELS]
    permutation_of: dict[Var, int] = {}
    for number, found in enumerate(implicit):
        if found.keeps != "sum" and found.most == 1 and all(c[2] <= 1 for c in found.counts):
            permutation_of.update(dict.fromkeys(variables_in(found.terms), number))
    for number, definition in enumerate(definitions, len(implicit)):
        if definition.constraint.name in CHANNELS:
            # The rows of the channel cover the states in which this is not so.
            permutation_of.update(dict.fromkeys(definition.outputs, number))
    return Kept(implicit, channels, permutation_of)
