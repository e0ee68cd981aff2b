"""Expressions of one or two decisions, as arrays over the values of those.

A model has thousands of such expressions but few *shapes*, and each shape is evaluated once.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.model import Var
from vcbls.structures.reading.forms import Opaque
from vcbls.structures.reading.lanes import Reader, member
from vcbls.structures.tables import limits

_LONGEST_SUM = 16


class Use(NamedTuple):
    shape: int
    reads: tuple[Var, ...]  # one or two decisions, in the order of the shape's axes


class Shapes:
    """Raises `Opaque` at an expression that it cannot tabulate, or at too many shapes."""

    def __init__(self, reader: Reader, names: dict[Var, Ints]) -> None:
        """`names` has the values to suppose for each decision. Many share one array."""
        self.tables: list[Ints] = []  # each [values] or [values, values]
        self.outside: list[np.ndarray | None] = []  # likewise: where it leaves its domain
        self.uses: dict[Var, Use] = {}
        self.wide: list[Var] = []  # defined variables that read more than two decisions
        self._reader, self._names = reader, names
        self._numbers: dict[Any, int] = {}
        self._cells = 0
        for var in (*names, *reader.definitions.of):  # each comes after its inputs
            self._add(var)

    def _add(self, var: Var) -> None:
        key: Any
        if var in self._names:
            key, reads = id(self._names[var]), [var]
        else:
            definition, reads = self._reader.definitions.of[var], []
            name, args = definition.name, definition.args
            if name == "array_int_element":  # by identity, as a table is slow to hash
                args = args[0], id(args[1])
            try:
                key = name, var.domain, self._spelling(args, var, reads)
            except Opaque:
                self.wide.append(var)
                return
        if (shape := self._numbers.get(key)) is None:
            shape = self._numbers[key] = len(self.tables)
            self._evaluate(var, reads)
        self.uses[var] = Use(shape, tuple(reads))

    def _spelling(self, arg: Any, own: Var, reads: list[Var]) -> Any:
        """An argument with shapes in place of variables. Adds what they read to `reads`."""
        if type(arg) is tuple:
            if len(arg) > _LONGEST_SUM:
                raise Opaque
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

    def _evaluate(self, var: Var, reads: list[Var]) -> None:
        axes = np.ix_(*(self._names[x] for x in reads))
        size = tuple(axis.size for axis in axes)
        self._cells += int(np.prod(size))
        if not reads or self._cells > limits.MOST_ENTRIES:
            raise Opaque
        lanes = self._reader.suppose(dict(zip(reads, axes, strict=True)))
        table = np.broadcast_to(lanes.number(var), size).astype(np.int64)
        outside = ~member(table, var.domain)
        self.tables.append(table)
        self.outside.append(outside if var not in self._names and outside.any() else None)
