"""What the propagators of all `vcbls_` predicates share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Literal

from vcbls.check import Checker
from vcbls.model.model import Constraint, Model
from vcbls.propagation.space import Space
from vcbls.propagation.store import Call, Cell, Propagator, Store


class Native(Propagator):
    """A global constraint, true exactly when `flag` is.

    A subclass only removes values that cannot be in a solution, and only while the flag is true.
    The checker has the last word once every argument is fixed.
    """

    wakes_on: Literal["fixing", "bounds", "domains"] = "bounds"

    def __init__(self, name: str, signature: str, args: list[Any], flag: Cell) -> None:
        super().__init__(costly=True)
        self.name = name
        self.signature = signature  # per argument: v a cell, V an array of cells, c a constant
        self.args = args
        self.flag = flag
        self.cells = list(dict.fromkeys(self._cells()))

    @classmethod
    def builder(cls, name: str, types: Sequence[str]) -> Callable[..., Native]:
        """Builds it from a space and arguments of these types, and then a Boolean if reified."""
        signature = "".join(
            "c" if not type_.startswith("var") else "V" if type_.endswith("[]") else "v"
            for type_ in types
        )

        def build(space: Space, *args: Any) -> Native:
            converted = [
                space.cells(arg) if letter == "V" else space.cell[arg] if letter == "v" else arg
                for letter, arg in zip(signature, args, strict=False)
            ]
            flag = args[-1] if len(args) > len(signature) else 1
            return cls(name, signature, converted, space.cell[flag])

        return build

    def _cells(self) -> Iterator[Cell]:
        for letter, arg in zip(self.signature, self.args, strict=True):
            if letter != "c":
                yield from arg if letter == "V" else (arg,)

    def filter(self, store: Store) -> bool:
        """Narrows the arguments. Returns True only if all the values left satisfy it."""
        return False

    def watch(self) -> bool:
        getattr(self, "watch_" + self.wakes_on)(self.cells)
        self.watch_fixing((self.flag,))
        return True

    def propagate(self, store: Store) -> bool:
        store.work += 10 + len(self.cells) // 2
        if self.flag.lo and self.filter(store):
            return True
        for cell in self.cells:
            if cell.lo != cell.hi:
                return False
        store.work += 100 + 5 * len(self.cells)
        ground = Constraint(self.name, self._arguments("lo"))
        store.fix(self.flag, int(Checker(Model([], [ground])).accepts([])))
        return True

    def _arguments(self, field: Literal["lo", "term"]) -> tuple[Any, ...]:
        return tuple(
            tuple([getattr(cell, field) for cell in arg])
            if letter == "V"
            else getattr(arg, field)
            if letter == "v"
            else arg
            for letter, arg in zip(self.signature, self.args, strict=True)
        )

    def emit(self) -> Iterable[Call]:
        if self.flag.lo:
            return ((self.name, self._arguments("term")),)
        return ((self.name + "_reif", (*self._arguments("term"), self.flag.term)),)
