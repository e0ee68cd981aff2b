"""Expressions and constraints of one or two decisions, as arrays over the values of those.

A model has thousands of such expressions but few *shapes*, and each shape is evaluated once.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.model import Constraint, Term, Var
from vcbls.structures.reading.definitions import result_of
from vcbls.structures.reading.forms import FAR, Opaque
from vcbls.structures.reading.lanes import Reader, member
from vcbls.structures.tables import limits

_TABLED = {"array_int_element", "vcbls_table"}  # their second argument is slow to hash
_COMPARISONS = {"eq": operator.eq, "ne": operator.ne, "le": operator.le}


class Use(NamedTuple):
    shape: int
    reads: tuple[Var, ...]  # one or two decisions, in the order of the shape's axes


class Shapes:
    """Raises `Opaque` where there are too many shapes."""

    def __init__(self, reader: Reader, names: Mapping[Var, Ints]) -> None:
        """`names` has the values to suppose for each decision. Many share one array."""
        self.tables: list[np.ndarray] = []  # each [values] or [values, values], in a narrow type
        self.outside: list[np.ndarray | None] = []  # likewise: where it leaves its domain, or fails
        self.uses: dict[Var, Use] = {}
        self.wide: list[Var] = []  # the other defined variables
        self._reader, self._names = reader, names
        self._numbers: dict[Any, int] = {}
        self._bytes = 0
        for var, values in names.items():
            if (shape := self._numbers.setdefault(id(values), len(self.tables))) == len(
                self.tables
            ):
                self._keep(values, None)
            self.uses[var] = Use(shape, (var,))
        for var, definition in reader.definitions.of.items():  # each comes after its inputs
            if use := self.use(definition, var):
                self.uses[var] = use
            else:
                self.wide.append(var)

    def table(self, shape: int) -> Ints:
        return self.tables[shape].astype(np.int64)

    def use(self, constraint: Constraint, var: Var | None = None) -> Use | None:
        """That of a definition of `var` or, without one, of whether the constraint holds."""
        name, args, reads = constraint.name, constraint.args, list[Var]()
        if name in _TABLED:
            args = args[0], id(args[1]), *args[2:]
        try:
            key = name, var and var.domain, self._spelling(args, var, reads)
            if (shape := self._numbers.get(key)) is None:
                table, outside = self._evaluate(constraint, var, reads)
        except Opaque:
            return None
        if shape is None:
            shape = self._numbers[key] = len(self.tables)
            self._keep(table, outside)
        return Use(shape, tuple(reads))

    def _spelling(self, arg: Any, own: Var | None, reads: list[Var]) -> Any:
        """An argument with shapes in place of variables. Adds what they read to `reads`."""
        if type(arg) is tuple:
            return tuple([self._spelling(each, own, reads) for each in arg])
        if type(arg) is not Var:
            return arg
        if arg is own:
            return None
        if (use := self.uses.get(arg)) is None:
            raise Opaque
        reads += [x for x in use.reads if x not in reads]
        if len(reads) > 2:
            raise Opaque
        return "shape", use.shape, *map(reads.index, use.reads)

    def _evaluate(
        self, constraint: Constraint, var: Var | None, reads: list[Var]
    ) -> tuple[Ints, np.ndarray]:
        def at(term: Term) -> Any:
            if not isinstance(term, Var):
                return np.int64(term)
            shape, own = self.uses[term]
            table = self.table(shape)
            if len(own) < len(reads):
                return table[:, None] if own[0] is reads[0] else table
            return table if own[0] is reads[0] else table.T

        if not reads:
            raise Opaque
        size = tuple(len(self._names[x]) for x in reads)
        try:
            value = (
                _holds(constraint, at, self._reader)
                if var is None
                else _value(constraint, var, at, self._reader)
            )
        except OverflowError:
            raise Opaque from None
        table = np.broadcast_to(value, size).astype(np.int64)
        return table, table == 0 if var is None else ~member(table, var.domain)

    def _keep(self, table: Ints, outside: np.ndarray | None) -> None:
        reach = max(int(table.max()), -int(table.min()))
        self.tables.append(table.astype(np.min_scalar_type(-reach - 1)))
        self.outside.append(outside if outside is not None and outside.any() else None)
        self._bytes += self.tables[-1].nbytes
        if self._bytes > 8 * limits.MOST_ENTRIES:
            raise Opaque


_At = Callable[[Term], Any]


def _holds(constraint: Constraint, at: _At, reader: Reader) -> Any:
    name, args = constraint.name, constraint.args
    if name in ("int_lin_eq", "int_lin_ne", "int_lin_le", "bool_clause"):
        return _value(Constraint(f"{name}_reif", args), None, at, reader)
    if name == "array_bool_xor":
        return sum(map(at, args[0])) % 2
    if name == "vcbls_all_different":
        values = np.sort(np.broadcast_arrays(*map(at, args[0])), 0)
        return (np.diff(values, axis=0) != 0).all(0)
    if name == "vcbls_table":
        columns = np.stack(np.broadcast_arrays(*map(at, args[0])), -1)
        rows = set(zip(*[iter(args[1])] * len(args[0]), strict=True))
        found = [tuple(row) in rows for row in columns.reshape(-1, len(args[0])).tolist()]
        return np.reshape(found, columns.shape[:-1])
    if (result := result_of(constraint, True)) is None:
        raise Opaque
    return _value(constraint, None, at, reader) == at(result)


def _value(definition: Constraint, var: Var | None, at: _At, reader: Reader) -> Any:
    """As `definitions.compute`, for arrays."""
    name, args = definition.name, definition.args
    if name.startswith("int_lin"):
        terms = (_times(np.int64(c), at(x)) for c, x in zip(*args[:2], strict=True) if x is not var)
        excess = sum(terms) - np.int64(args[2])
        if name == "int_lin_eq":
            return -excess * args[0][args[1].index(var)]
        return _COMPARISONS[name[8:10]](excess, 0)
    match name:
        case "array_int_element":
            return reader.table(args[1]).take(at(args[0]) - 1, mode="clip")
        case "array_var_int_element":
            index = np.clip(at(args[0]), 1, len(args[1]))
            return sum((index == k) * at(entry) for k, entry in enumerate(args[1], 1))
        case "array_int_maximum" | "array_int_minimum":
            return reduce(np.maximum if name.endswith("maximum") else np.minimum, map(at, args[1]))
        case "bool_clause_reif":
            return np.asarray(sum(map(at, args[0])) + sum(1 - at(x) for x in args[1])) > 0
        case "array_bool_and":
            return sum(map(at, args[0])) == len(args[0])
        case "vcbls_count":
            return sum(at(x) == at(args[1]) for x in args[0])
        case "set_in_reif":
            return member(at(args[0]), args[1])
        case "int_abs":
            return np.abs(at(args[0]))
        case "int_times":
            return _times(at(args[0]), at(args[1]))
        case "int_div" | "int_mod":
            x, y = at(args[0]), at(args[1])
            quotient = np.abs(x) // np.maximum(np.abs(y), 1) * np.sign(x) * np.sign(y)
            return quotient if name == "int_div" else x - y * quotient
    raise Opaque


def _times(a: Any, b: Any) -> Any:
    if int(np.abs(a).max()) * int(np.abs(b).max()) > FAR:
        raise Opaque
    return a * b
