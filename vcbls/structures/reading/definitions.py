"""Which variables follow from which, once a structure has named the ones that it decides.

Definitions grow forwards from the *given* variables, so they never form a cycle and need no
`defines_var`. A constraint that defines nothing is a *root*: something that must be kept true.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass, field

from vcbls.graph.evaluate import divide, power
from vcbls.model.domain import BOOLEAN, Domain
from vcbls.model.model import Constraint, Model, Term, Var
from vcbls.model.terms import is_binary, variables_in

_RESULT = {  # the argument that a constraint computes from its others
    **dict.fromkeys(("int_lin_eq_reif", "int_lin_ne_reif", "int_lin_le_reif"), 3),
    **dict.fromkeys(("bool_clause_reif", "set_in_reif", "int_times", "int_div", "int_mod"), 2),
    **dict.fromkeys(("int_pow", "array_int_element", "array_var_int_element"), 2),
    **dict.fromkeys(("array_bool_and", "int_abs"), 1),
    **dict.fromkeys(("array_int_maximum", "array_int_minimum"), 0),
}
_COUNTED = {"vcbls_count": 2, "vcbls_among": 0, "vcbls_nvalue": 0}  # likewise, where asked for
_ARITHMETIC = {"int_lin_le", "int_lin_eq", "bool_clause", "int_times", "array_int_maximum"}
_WIDEST_SUPPORT = 6
SHORT = 3  # entries of an array


def looks_up(constraint: Constraint) -> bool:
    """Whether it reads a long array of variables. A short one is a choice between expressions."""
    return constraint.name == "array_var_int_element" and len(constraint.args[1]) > SHORT


def _direct(constraint: Constraint) -> list[Var]:
    """Its distinct variables, but for those of an array that it looks up."""
    tabled = constraint.name == "array_int_element" or looks_up(constraint)
    return list(variables_in(constraint.args[::2] if tabled else constraint.args))


@dataclass(eq=False)
class _Array:
    """An array that many constraints look up. To each it counts as one variable."""

    variables: tuple[Var, ...]
    unknown: int
    readers: list[Constraint] = field(default_factory=list)


def result_of(constraint: Constraint, counts: bool = False) -> Term | None:
    place = _RESULT.get(constraint.name, _COUNTED.get(constraint.name) if counts else None)
    return None if place is None else constraint.args[place]


def definable(constraint: Constraint) -> Iterable[object]:
    """At least those variables that `Definitions` might compute from it, or push up by it."""
    name, args = constraint.name, constraint.args
    if name == "int_lin_eq":
        return args[1]  # type: ignore[no-any-return]
    if name == "int_lin_le":
        return [x for coef, x in zip(args[0], args[1], strict=True) if coef < 0]
    return args[0] if name == "bool_clause" else (result_of(constraint, True),)  # type: ignore[no-any-return]


class Definitions:
    """A working copy of a simplified model. New variables come after the model's own."""

    def __init__(self, model: Model, skip: Iterable[Constraint] = (), counts: bool = False) -> None:
        """The constraints in `skip` are the structure's own affair. With `counts`, those that
        count values define their results too."""
        self._results = _RESULT | _COUNTED if counts else _RESULT
        self.model = model
        self.variables = list(model.variables)
        self.given: dict[Var, None] = {}  # in order, as are the next two
        self.of: dict[Var, Constraint] = {}
        self.roots: dict[Constraint, None] = {}
        self._direct: dict[Constraint, list[Var]] = {}
        self._arrays: dict[tuple[Term, ...], _Array] = {}
        self._array_of: dict[Constraint, _Array] = {}
        self._within: dict[Var, list[_Array]] = defaultdict(list)
        self.readers: dict[Var, list[Constraint]] = defaultdict(list)
        self._unknown: dict[Constraint, int] = {}
        self._functions: deque[Constraint] = deque()
        self._equations: deque[Constraint] = deque()
        self._supports: dict[Var, frozenset[Var] | None] = {}
        self._early: Container[str] = ()
        skipped = set(skip)
        for constraint in model.constraints:
            if constraint not in skipped:
                self.add(constraint)

    def known(self, term: Term) -> bool:
        return not isinstance(term, Var) or term in self.given or term in self.of

    def new_variable(self, domain: Domain, like: Var | None = None) -> Var:
        """Messages call it by the name of the variable that it is `like`."""
        name, label = (like.name, like.label) if like else ("", "a derived value")
        self.variables.append(Var(len(self.variables), name, "int", domain, True, label))
        return self.variables[-1]

    def add(self, constraint: Constraint) -> Constraint:
        scope = self._direct[constraint] = _direct(constraint)
        self.roots[constraint] = None
        known = sum(map(self.known, scope)) if self.given or self.of else 0
        self._unknown[constraint] = len(scope) - known
        for var in scope:
            self.readers[var].append(constraint)
        if looks_up(constraint):
            if (array := self._arrays.get(constraint.args[1])) is None:
                members = variables_in(constraint.args[1])
                array = _Array(members, sum(not self.known(var) for var in members))
                self._arrays[constraint.args[1]] = array
                for var in members:
                    self._within[var].append(array)
            array.readers.append(constraint)
            self._array_of[constraint] = array
            self._unknown[constraint] += array.unknown > 0
        self._wake(constraint)
        return constraint

    def scope(self, constraint: Constraint) -> list[Var]:
        array = self._array_of.get(constraint)
        return self._direct[constraint] + (list(array.variables) if array else [])

    def give(self, variables: Iterable[Var]) -> None:
        """Takes these as decided, and defines all that then follows."""
        for var in variables:
            if not self.known(var):
                self.given[var] = None
                self._learn(var)
        self._close()

    def undefine(self, var: Var) -> None:
        """Takes a defined variable as given instead. Its definition becomes a root."""
        self.roots[self.of.pop(var)] = self.given[var] = None
        self._supports.clear()

    def redefine(self, var: Var, constraint: Constraint) -> None:
        """Gives a known variable a new definition, which must not depend on that variable."""
        self.given.pop(var, None)
        self._direct[constraint] = _direct(constraint)
        self.of[var] = constraint
        self._supports.clear()

    def settle(self, early: Container[str] = ()) -> list[Var]:
        """Makes every variable known, and returns those that had to be taken as given.

        A variable that inequalities only push up, such as a lateness or a makespan, is defined
        as the least value that they allow. That may lose solutions, but never adds one. It is
        done only if arithmetic alone reads the variable, or the constraints named in `early`.
        """
        self._early = early
        free = []
        computed = {c.defines if c.name == "int_lin_eq" else result_of(c) for c in self.roots}
        goal = self.model.objective
        self._lower_all()
        for var in sorted(self.variables, key=lambda v: (v is goal, v in computed, v.introduced)):
            if not self.known(var) and not self._lower(var):
                free.append(var)
                self.give([var])
        return free

    def support(self, variables: Iterable[Var]) -> frozenset[Var] | None:
        """The given variables that these depend on, or None if there are many.

        Of a look-up in a long array of variables, only the index counts.
        """
        variables = list(variables)
        for var in self._sorted(variables, self._direct.__getitem__, self._supports):
            inputs = (other for other in self._direct[self.of[var]] if other is not var)
            self._supports[var] = self._join(inputs)
        return self._join(variables)

    def support_of(self, root: Constraint | Var) -> frozenset[Var] | None:
        return self.support([root] if isinstance(root, Var) else self._direct[root])

    def order(self, wanted: Iterable[Var]) -> list[Var]:
        """The defined variables that these need, each after its inputs."""
        opened: set[_Array] = set()

        def reads(constraint: Constraint) -> Iterator[Var]:
            yield from self._direct[constraint]
            if (array := self._array_of.get(constraint)) and array not in opened:
                opened.add(array)
                yield from array.variables

        return self._sorted(wanted, reads, ())

    def _sorted(
        self,
        wanted: Iterable[Var],
        reads: Callable[[Constraint], Iterable[Var]],
        had: Container[Var],
    ) -> list[Var]:
        done: list[Var] = []
        seen: set[Var] = set()
        stack: list[tuple[Var | None, Iterator[Var]]] = [(None, iter(wanted))]
        while stack:
            var, inputs = stack[-1]
            for source in inputs:
                if source in self.of and source not in seen and source not in had:
                    seen.add(source)
                    stack.append((source, iter(reads(self.of[source]))))
                    break
            else:
                stack.pop()
                if var is not None:
                    done.append(var)
        return done

    def expand(self, term: Term) -> tuple[dict[Var, int], int]:
        """A term as a sum over variables that no linear equation defines, and a constant."""
        if not isinstance(term, Var):
            return {}, term
        weights, const = {term: 1}, 0
        for var in reversed(self._sorted([term], self._summands, ())):
            if var in weights and self.of[var].name == "int_lin_eq":
                coefs, xs, total = self.of[var].args
                scale = weights.pop(var) * coefs[xs.index(var)]  # that coefficient is 1 or -1
                const += scale * total
                for coef, x in zip(coefs, xs, strict=True):
                    if x is not var:
                        weights[x] = weights.get(x, 0) - scale * coef
        return {var: weight for var, weight in weights.items() if weight}, const

    def _summands(self, definition: Constraint) -> list[Var]:
        return self._direct[definition] if definition.name == "int_lin_eq" else []

    def _join(self, variables: Iterable[Var]) -> frozenset[Var] | None:
        found: set[Var] = set()
        for var in variables:
            part = self._supports[var] if var in self.of else (var,)
            if part is None:
                return None
            found.update(part)
            if len(found) > _WIDEST_SUPPORT:
                return None
        return frozenset(found)

    def _learn(self, var: Var) -> None:
        readers = self.readers[var]
        for array in self._within.get(var, ()):
            array.unknown -= 1
            if not array.unknown:
                readers = readers + array.readers
        for constraint in readers:
            self._unknown[constraint] -= 1
            self._wake(constraint)

    def _wake(self, constraint: Constraint) -> None:
        if self._unknown[constraint] == 1:
            if constraint.name == "int_lin_eq":
                self._equations.append(constraint)
            elif constraint.name in self._results:
                self._functions.append(constraint)

    def _close(self) -> None:
        """What a constraint can only compute comes before what an equation is solved for."""
        while self._functions or self._equations:
            constraint = (self._functions or self._equations).popleft()
            if self._unknown[constraint] != 1 or constraint not in self.roots:
                continue
            var = next((var for var in self._direct[constraint] if not self.known(var)), None)
            if var is not None and _can_define(constraint, var):
                del self.roots[constraint]
                self.of[var] = constraint
                self._learn(var)

    def _lower_all(self) -> None:
        waiting = [var for var in self.variables if not self.known(var)]
        for _ in range(3):  # a lateness, then a sum of them, then a bound on that
            waiting = [var for var in waiting if not self.known(var) and not self._lower(var)]
        for var in reversed(waiting):  # a chain in which each is at least the next
            if not self.known(var):
                self._lower(var)

    def _lower(self, var: Var) -> bool:
        """Defines a variable as the greatest of its lower bounds, if they are all known."""
        readers = self.readers[var]
        if not all(
            c.name in _ARITHMETIC or c.name in self._early or _reads_only(c, var) for c in readers
        ):
            return False
        if var in self._within or any(result_of(c) is var for c in readers):
            return False
        bounds = [c for c in readers if c in self.roots and _pushes_up(c, var)]
        if not bounds or any(self._unknown[c] > 1 for c in bounds):
            return False
        for constraint in bounds:
            del self.roots[constraint]
        parts: list[Term] = [self._bound(constraint, var) for constraint in bounds]
        if var.domain.lo > -(1 << 62):
            parts.append(var.domain.lo)
        self.add(Constraint("array_int_maximum", (var, tuple(parts)), line=bounds[0].line))
        self._close()
        return self.known(var)

    def _bound(self, constraint: Constraint, var: Var) -> Var:
        """A variable for the least value of `var` that a constraint allows."""
        if constraint.name == "bool_clause":
            positive, negative = constraint.args
            if len(positive) == 1 and len(negative) == 1:
                return negative[0]  # type: ignore[no-any-return]
            coefs = (-1,) * len(positive) + (1,) * len(negative)
            xs, total = positive + negative, len(negative) - 1
        else:
            coefs, xs, total = constraint.args
        others = [(coef, x) for coef, x in zip(coefs, xs, strict=True) if x is not var]
        factor = -coefs[xs.index(var)]
        lo = sum(coef * (x.domain.lo if coef > 0 else x.domain.hi) for coef, x in others)
        hi = sum(coef * (x.domain.hi if coef > 0 else x.domain.lo) for coef, x in others)
        most = hi - total if factor == 1 else min(hi - total, factor)
        bound = self.new_variable(Domain.range(lo - total, most), var)
        args = ((*(coef for coef, _ in others), -1), (*(x for _, x in others), bound), total)
        self.add(Constraint("int_lin_eq", args, line=constraint.line))
        if factor == 1:
            return bound
        needed = self.new_variable(BOOLEAN, var)  # the variable is a switch with a big M
        self.add(Constraint("int_lin_le_reif", ((-1,), (bound,), -1, needed), line=constraint.line))
        return needed


def _can_define(constraint: Constraint, var: Var) -> bool:
    if constraint.name == "int_lin_eq":
        coefs, xs, _ = constraint.args
        return bool(abs(coefs[xs.index(var)]) == 1)
    place = _COUNTED[name] if (name := constraint.name) in _COUNTED else _RESULT[name]
    others = (arg for k, arg in enumerate(constraint.args) if k != place)
    if constraint.name == "array_int_element" or looks_up(constraint):
        others = (arg for arg in constraint.args[:1])
    reads_it = any(arg is var or (type(arg) is tuple and var in arg) for arg in others)
    return constraint.args[place] is var and not reads_it


def _pushes_up(constraint: Constraint, var: Var) -> bool:
    if constraint.name == "bool_clause":
        return var in constraint.args[0]
    if constraint.name == "int_lin_le":
        coefs, xs, _ = constraint.args
        return bool(coefs[xs.index(var)] == -1 or (coefs[xs.index(var)] < 0 and is_binary(var)))
    return False


def _reads_only(constraint: Constraint, var: Var) -> bool:
    """Whether it merely tests the variable against constants."""
    is_test = constraint.name in ("int_lin_le_reif", "int_lin_eq_reif")
    return is_test and constraint.args[1] == (var,)


def compute(constraint: Constraint, var: Var, values: list[int]) -> int:
    """The value that a definition gives its variable, from the `values` of all variables."""

    def at(term: Term) -> int:
        return values[term.index] if isinstance(term, Var) else term

    name, args = constraint.name, constraint.args
    if name.startswith("int_lin"):
        pairs = zip(args[0], args[1], strict=True)
        excess: int = sum(coef * values[x.index] for coef, x in pairs if x is not var) - args[2]
        if name == "int_lin_eq":
            return -excess * int(args[0][args[1].index(var)])
        return int({"eq": excess == 0, "ne": excess != 0, "le": excess <= 0}[name[8:10]])
    match name:
        case "array_int_element" | "array_var_int_element":
            return at(args[1][min(max(at(args[0]), 1), len(args[1])) - 1])
        case "array_int_maximum":
            return max(map(at, args[1]))
        case "array_int_minimum":
            return min(map(at, args[1]))
        case "bool_clause_reif":
            return int(any(map(at, args[0])) or not all(map(at, args[1])))
        case "array_bool_and":
            return int(all(map(at, args[0])))
        case "set_in_reif":
            return int(at(args[0]) in args[1])
        case "vcbls_count":
            return list(map(at, args[0])).count(at(args[1]))
        case "vcbls_among":
            return sum(at(x) in args[2] for x in args[1])
        case "vcbls_nvalue":
            return len(set(map(at, args[1])))
        case "int_abs":
            return abs(at(args[0]))
        case "int_times":
            return at(args[0]) * at(args[1])
        case "int_div":
            return divide(at(args[0]), at(args[1]))
        case "int_mod":
            return at(args[0]) - at(args[1]) * divide(at(args[0]), at(args[1]))
        case _:
            return power(at(args[0]), at(args[1]))
