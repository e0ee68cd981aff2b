"""Questions about terms, which may be variables or constants."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeAlias

from vcbls.model.domain import Domain
from vcbls.model.model import Term, Var

Terms: TypeAlias = tuple[Term, ...]


def domain_of(term: Term) -> Domain:
    return term.domain if isinstance(term, Var) else Domain(((term, term),))


def is_binary(term: Term) -> bool:
    if isinstance(term, Var):
        return term.domain.lo >= 0 and term.domain.hi <= 1
    return term in (0, 1)


def is_negation(coefs: tuple[int, ...], xs: tuple[Var, ...], c: int) -> bool:
    """Whether a linear equality says that two Booleans differ."""
    return len(coefs) == 2 and coefs[0] == coefs[1] == c and all(map(is_binary, xs))


def variables_in(args: Iterable[object]) -> tuple[Var, ...]:
    """The distinct variables among arguments and arrays of arguments."""
    found: dict[Var, None] = {}
    for arg in args:
        if isinstance(arg, Var):
            found[arg] = None
        elif isinstance(arg, tuple):
            for term in arg:
                if isinstance(term, Var):
                    found[term] = None
    return tuple(found)
