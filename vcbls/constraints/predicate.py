"""What a family says about each of its predicates."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias, cast

from vcbls.constraints.context import Context, Meaning
from vcbls.constraints.roles import Definition, Derived, Implicit, Kept
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Var
from vcbls.model.terms import Terms
from vcbls.propagation.native import Native
from vcbls.propagation.store import Propagator

Builder: TypeAlias = Callable[..., Propagator]
"""Takes a `Space` and a constraint's arguments."""
Function: TypeAlias = tuple[object, tuple[object, ...]]
"""A term or an array that a constraint can compute, and the arguments that it follows from."""
Named: TypeAlias = Mapping[str, list[Constraint]]
"""A model's constraints by predicate. Every name may be looked up."""


class Rule(NamedTuple):
    """What well-typed arguments must also satisfy."""

    holds: Callable[[tuple[Any, ...]], bool]
    demand: str


def same_length(first: int, *others: int) -> Rule:
    numbers = ", ".join(str(k + 1) for k in (first, *others[:-1]))
    demand = f"arguments {numbers} and {others[-1] + 1} must have the same length"
    if len(others) == 1:  # the linear constraints come by the million
        second = others[0]
        return Rule(lambda args: len(args[first]) == len(args[second]), demand)
    return Rule(lambda args: all(len(args[k]) == len(args[first]) for k in others), demand)


def not_empty(k: int) -> Rule:
    return Rule(lambda args: bool(args[k]), f"argument {k + 1} must not be empty")


def result_at(place: int) -> Callable[..., list[Function]]:
    """The `functions` of a predicate that computes one argument from all the others."""

    def functions(*args: object) -> list[Function]:
        k = place % len(args)
        return [(args[k], args[:k] + args[k + 1 :])]

    return functions


@dataclass(frozen=True)
class Claim:
    """How a predicate can be implicit. It has either a `group` or is `decodable`."""

    hardness: int
    """How hard it is to satisfy by search. Times its size, this ranks it among its rivals."""
    turn: Literal["first", "early", "late"] = "early"
    """When it takes its variables: before `defines_var` does, before the other definitions do, or
    after them all."""
    scopes: tuple[int, ...] = (0,)
    """The argument that holds its variables. A *channel* has two: either may be the permutation
    that is kept, and it then defines the other."""
    group: Callable[[Constraint, Terms], Implicit | None] | None = None
    """The neighbourhood that keeps it true on a scope; None if it has no valid start."""
    decodable: Callable[..., bool] | None = None
    """Takes the arguments: whether `solve` can compute the scope from inputs of its own."""
    optional: bool = False
    """It is made only under `Policy.decoders`."""


@dataclass(frozen=True)
class Predicate:
    """All that the stages know of a predicate. What is left out is never asked for."""

    name: str
    types: str
    """Such as "var int[], set", of int, bool and set, each perhaps a `var` and perhaps an array."""
    propagator: type[Native] | Builder | None = None
    """A builder serves the _reif form too, whose Boolean it gets as a further argument."""
    lower: Callable[..., Meaning] | None = None
    """Takes a `Context` and the arguments."""

    _: KW_ONLY
    solve: Callable[[Context, Definition], Meaning] | None = None
    """Lowers a definition, where that depends on which variables it computes."""
    rule: Rule | None = None
    reifiable: bool = False
    """Whether a builtin has a _reif form. Every native predicate has."""
    functions: Callable[..., list[Function]] | None = None
    """Takes the arguments: what it can define."""
    image: Callable[[Definition, Var], Domain] | None = None
    """A superset of the values that a definition gives while its inputs are in their domains."""
    claim: Claim | None = None
    capacity: int | None = None
    """The place of an argument whose rise can never break it."""
    recognise: Callable[[Named], Iterable[Derived]] | None = None
    """Finds it where a model spells it out in parts."""
    redundant: Callable[[Named], Iterable[Constraint]] | None = None
    """Those of its constraints that follow from others of the model."""
    implied: Callable[[list[Constraint], Kept], Iterable[Constraint]] | None = None
    """Those of its soft constraints that follow from the implicit ones."""

    @property
    def argument_types(self) -> tuple[str, ...]:
        return tuple(self.types.split(", "))

    @property
    def builder(self) -> Builder | None:
        if isinstance(self.propagator, type):
            return cast(type[Native], self.propagator).builder(self.name, self.argument_types)
        return self.propagator

    def forms(self) -> Iterator[Predicate]:
        """Itself, and its _reif form if it has one."""
        yield self
        if self.reifiable or isinstance(self.propagator, type):
            yield Predicate(
                f"{self.name}_reif",
                f"{self.types}, var bool",
                self.builder,
                None if self.lower is None else partial(_lower_reified, self.lower),
                rule=self.rule,
                functions=lambda *args: [(args[-1], args[:-1])],
            )


def _lower_reified(lower: Callable[..., Meaning], cx: Context, *args: Any) -> Meaning:
    conditions, results = lower(cx, *args[:-1])
    parts = [*conditions, *(cx.agreement(term, result) for term, result in results)]
    return Meaning((), [(args[-1], parts[0] if len(parts) == 1 else cx.logic.all_of(parts))])
