"""Checks an assignment against the domains and constraints of a model."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import compress
from typing import Any

from vcbls.check.builtins import PLAIN, REIFIABLE, Meaning
from vcbls.check.floats import FLOAT_PLAIN, FLOAT_REIFIABLE
from vcbls.check.natives import NATIVES
from vcbls.check.violations import miscounted
from vcbls.errors import VcblsError
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Model, Value, Var

# Thousands of element constraints may share one array. From this length on, an array is read once
# per check rather than once per constraint.
_LONG = 16

_EXACT: dict[str, Callable[[Any], Value]] = {
    "int": operator.index,
    "bool": operator.index,
    "float": float,
    "set": lambda value: value,
}


def _reified(meaning: Meaning) -> Meaning:
    return lambda *args: bool(meaning(*args[:-1])) == args[-1]


MEANINGS: dict[str, Meaning] = {
    **PLAIN,
    **REIFIABLE,
    **NATIVES,
    **{f"{name}_reif": _reified(meaning) for name, meaning in (REIFIABLE | NATIVES).items()},
}
_ALL_MEANINGS: dict[str, Meaning] = {
    **MEANINGS,
    **FLOAT_PLAIN,
    **FLOAT_REIFIABLE,
    **{f"{name}_reif": _reified(meaning) for name, meaning in FLOAT_REIFIABLE.items()},
}


class Checker:
    """Judges assignments of one model, which must not change afterwards."""

    def __init__(self, model: Model) -> None:
        for constraint in model.constraints:
            if constraint.name not in _ALL_MEANINGS:
                raise VcblsError(f"line {constraint.line}: unknown predicate {constraint.name}")
        self._model = model
        self._accepted: list[Value] | None = None
        self._constant: dict[int, bool] = {}  # by the id of a long array

    def violated(self, values: Sequence[Value]) -> list[Constraint | Var]:
        """The variables outside their domains, then the constraints that do not hold."""
        model = self._model
        exact = self._exact(values)
        return [*self._faults(exact, model.variables, model.constraints)] or self._miscounted(exact)

    def accepts(self, values: Sequence[Value]) -> bool:
        """Whether nothing is violated. Looks only at what changed since the last acceptance."""
        exact = self._exact(values)
        variables = self._model.variables
        constraints: Iterable[Constraint] = self._model.constraints
        if self._accepted is not None:
            changed = list(compress(variables, map(operator.ne, exact, self._accepted)))
            # With more changes, finding their constraints costs more than it saves.
            if 4 * len(changed) <= len(variables):
                variables, constraints = changed, self._constraints_on(changed)
        if next(self._faults(exact, variables, constraints), None) is not None:
            return False
        if self._miscounted(exact):
            return False
        self._accepted = exact
        return True

    def _miscounted(self, values: list[Value]) -> list[Constraint | Var]:
        return [*miscounted(self._model.soft, values)] if self._model.soft else []

    def _exact(self, values: Sequence[Value]) -> list[Value]:
        """A copy in Python's own integers: NumPy's would wrap around."""
        if len(values) != len(self._model.variables):
            raise ValueError(f"{len(values)} values for {len(self._model.variables)} variables")
        if set(map(type, values)) <= {int, Domain}:
            return list(values)
        pairs = zip(self._model.variables, values, strict=True)
        return [_EXACT[var.kind](value) for var, value in pairs]

    def _faults(
        self, values: list[Any], variables: Iterable[Var], constraints: Iterable[Constraint]
    ) -> Iterator[Constraint | Var]:
        for var in variables:
            if not var.admits(values[var.index]):
                yield var
        read: dict[int, list[Any]] = {}  # by the id of a long array
        for constraint in constraints:
            args = []
            for arg in constraint.args:
                if type(arg) is Var:
                    arg = values[arg.index]
                elif type(arg) is tuple:
                    if len(arg) < _LONG:
                        arg = [values[t.index] if type(t) is Var else t for t in arg]
                    elif id(arg) in read:
                        arg = read[id(arg)]
                    elif not self._is_constant(arg):
                        key, arg = id(arg), [values[t.index] if type(t) is Var else t for t in arg]
                        read[key] = arg
                args.append(arg)
            if not _ALL_MEANINGS[constraint.name](*args):
                yield constraint

    def _is_constant(self, array: tuple[Any, ...]) -> bool:
        if id(array) not in self._constant:
            self._constant[id(array)] = Var not in map(type, array)
        return self._constant[id(array)]

    def _constraints_on(self, variables: list[Var]) -> set[Constraint]:
        readers, array_readers = self._readers
        found: set[Constraint] = set()
        arrays: set[int] = set()
        for var in variables:
            for reader in readers[var.index]:
                if isinstance(reader, int):
                    arrays.add(reader)
                else:
                    found.add(reader)
        for array in arrays:
            found.update(array_readers[array])
        return found

    @cached_property
    def _readers(self) -> tuple[list[list[Constraint | int]], dict[int, list[Constraint]]]:
        """For each variable its constraints and long arrays (by id); for those, theirs."""
        readers: list[list[Constraint | int]] = [[] for _ in self._model.variables]
        array_readers: dict[int, list[Constraint]] = {}
        for constraint in self._model.constraints:
            for arg in constraint.args:
                if type(arg) is Var:
                    readers[arg.index].append(constraint)
                elif type(arg) is tuple:
                    reader: Constraint | int = constraint
                    if len(arg) >= _LONG:
                        sharing = array_readers.setdefault(id(arg), [])
                        sharing.append(constraint)
                        if len(sharing) > 1 or self._is_constant(arg):
                            continue
                        reader = id(arg)
                    for term in arg:
                        if type(term) is Var:
                            readers[term.index].append(reader)
        return readers, array_readers
