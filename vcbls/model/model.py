"""A FlatZinc model in memory, with every name resolved."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import product
from operator import attrgetter
from typing import Any, Literal, NamedTuple, TypeAlias

from vcbls.model.domain import Domain
from vcbls.model.reals import ALL_REALS, Reals

Kind: TypeAlias = Literal["int", "bool", "set", "float"]
Sense: TypeAlias = Literal["satisfy", "minimize", "maximize"]

INTRODUCED = "X_INTRODUCED_"
"""How the names that MiniZinc makes up begin. It gives them to the entries of arrays too."""


@dataclass(slots=True, eq=False)
class Var:
    """A variable. It compares and hashes by identity."""

    index: int  # its place in `Model.variables`
    name: str
    kind: Kind
    domain: Domain  # 0..1 for a Boolean; for a set, the elements that it may hold
    introduced: bool = False
    label: str = ""  # its name in the MiniZinc source, such as `next[7]`, if `name` is not that
    reals: Reals = ALL_REALS  # the domain of a float, whose `domain` is unbounded

    def admits(self, value: Any) -> bool:
        """Whether a value of its kind lies in its domain."""
        if self.kind == "set":
            return not value - self.domain
        return value in (self.reals if self.kind == "float" else self.domain)

    def __str__(self) -> str:
        """Its name for messages."""
        return self.label or self.name

    @property
    def anonymous(self) -> bool:
        """Whether it has no name that the modeller would know."""
        return not self.label and (self.introduced or self.name.startswith(INTRODUCED))


Term: TypeAlias = Var | int
"""An integer or Boolean argument. False and true are the plain integers 0 and 1."""

Value: TypeAlias = int | float | Domain
"""What a variable is given. An assignment is a list of these, in the order of the variables."""


@dataclass(slots=True, eq=False)
class Constraint:
    name: str
    args: tuple[Any, ...]  # each a Var, number or Domain (a set constant), or a tuple of those
    defines: Var | None = None  # from `defines_var`: a hint only
    line: int = 0  # in the FlatZinc file; 0 if unknown
    label: str = ""  # its name in the MiniZinc source, where the FlatZinc has it
    redundant: bool = False  # from a `redundant_constraint`; solutions must still satisfy it

    def __str__(self) -> str:
        """Its name for messages. `minizinc.glossary` adds its variables and its place."""
        predicate = self.name.removeprefix("vcbls_")
        return f'"{self.label}": {predicate}' if self.label else predicate

    def rewritten(self, name: str, args: tuple[Any, ...], defines: Var | None) -> Constraint:
        """Another constraint that stems from the same place in the model."""
        return Constraint(name, args, defines, self.line, self.label, self.redundant)


@dataclass(slots=True)
class Output:
    """An `output_var` or `output_array` item."""

    name: str
    kind: Kind
    terms: tuple[Var | Value, ...]
    index_sets: tuple[tuple[int, int], ...] | None  # None for a scalar
    occurs: tuple[Term, ...] | None = None  # of an optional variable, whether each term counts

    @property
    def plain(self) -> bool:
        """Whether each entry is always a number."""
        return self.kind != "set" and self.occurs is None

    def label_entries(self) -> None:
        """Gives this name to the variables that have none, or only a place in `array1d`."""
        axes = (map(str, range(lo, hi + 1)) for lo, hi in self.index_sets or ())
        for term, index in zip(self.terms, product(*axes), strict=True):
            if type(term) is Var and (term.anonymous or term.label.startswith("array1d(")):
                term.label = f"{self.name}[{','.join(index)}]" if index else self.name


class Phase(NamedTuple):
    """One search annotation: which variables to branch on, and how."""

    variables: tuple[Var, ...]
    variable: str  # such as "first_fail"
    value: str  # such as "min" for `indomain_min`, or "out_min" for `outdomain_min`


class Relaxation(NamedTuple):
    """A `relax_and_reconstruct` annotation."""

    variables: tuple[Var, ...]
    kept: float  # the chance of each variable to keep its value


class Goal(NamedTuple):
    """One of several objectives. A `sat_goal` maximises its Boolean."""

    sense: Sense
    term: Term

    @property
    def sign(self) -> int:
        """The factor that makes its value a cost."""
        return -1 if self.sense == "maximize" else 1


class Soft(NamedTuple):
    """The calls of `vcbls_violation`. Constraints compute them; the checker has its own way."""

    definitions: dict[Var, Constraint]  # of their Booleans, each after those that it reads
    violations: list[tuple[Term, Term]]  # a Boolean, and how far it is from holding

    def operands(self, var: Var) -> tuple[Any, ...]:
        """The other arguments of a Boolean's definition."""
        args = self.definitions[var].args
        return args[:-1] if args[-1] is var else args[1:]


@dataclass(slots=True)
class Model:
    variables: list[Var]
    constraints: list[Constraint]
    sense: Sense = "satisfy"
    objective: Term = 0
    outputs: list[Output] = field(default_factory=list)
    arrays: list[tuple[Var, ...]] = field(default_factory=list)  # the declared variable arrays
    decisions: list[Var] = field(default_factory=list)  # named by the search annotations
    warm_start: dict[Var, Value] = field(default_factory=dict)
    # Arrays that `minizinc.declarations` had MiniZinc pass on, by number.
    views: dict[int, tuple[Any, ...]] = field(default_factory=dict)
    with_paths: str = field(default="", repr=False)  # its text, if flattened with `--keep-paths`
    phases: list[Phase] = field(default_factory=list)  # in the order of `seq_search`
    relaxations: list[Relaxation] = field(default_factory=list)
    goals: tuple[Goal, ...] = ()  # of a `goal_hierarchy`; the first is also the objective
    soft: Soft | None = None

    @property
    def has_floats(self) -> bool:
        names = set(map(attrgetter("name"), self.constraints))
        kinds = set(map(attrgetter("kind"), self.variables))
        return "float" in kinds or any("float" in name for name in names)

    def goal_values(self, values: Sequence[Any]) -> tuple[float, ...]:
        """What each goal comes to under an assignment."""
        return tuple(values[x.index] if isinstance(x, Var) else x for _, x in self.goals)

    def annotations_on(self, image: Callable[[Iterable[Var]], list[Var]]) -> dict[str, Any]:
        """The fields that the search annotations fill, for a model of other variables."""
        return {
            "decisions": list(dict.fromkeys(image(self.decisions))),
            "phases": [p._replace(variables=tuple(image(p.variables))) for p in self.phases],
            "relaxations": [
                each._replace(variables=tuple(image(each.variables))) for each in self.relaxations
            ],
        }
