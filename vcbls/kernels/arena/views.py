"""Named views of the arena. They exist only while tracing, so they cost nothing when it runs.

A record's class lists its fields in the order in which they lie:

    class Edge(Record):
        reader = Integer()
        coef = Integer()

`Edge(m, address).coef` traces a load each time it is read, and a store when it is assigned. An
address of [lanes] gives [lanes] values. On the class, `Edge.coef` is the field's offset and
`Edge.WORDS` the record's size, by which the host lays records out.
"""

from __future__ import annotations

from typing import Any, ClassVar, Generic, Self, TypeVar, overload

from jax import Array

from vcbls.kernels.arena.machine import LANES, Machine, Word, as_real

_Value = TypeVar("_Value")


class Words:
    """An array that begins at an address."""

    def __init__(self, m: Machine, address: Word) -> None:
        self.m = m
        self.address: Any = address

    def __getitem__(self, index: Word) -> Array:
        return self.m[_plus(self.address, index)]

    def __setitem__(self, index: Word, value: Any) -> None:
        self.m[_plus(self.address, index)] = value


class Field(Generic[_Value]):
    size = 1

    def __init__(self, at: int | None = None) -> None:
        """It follows the field before it, unless `at` gives its offset."""
        self.offset = -1 if at is None else at

    @overload
    def __get__(self, record: None, owner: type) -> int: ...
    @overload
    def __get__(self, record: Record, owner: type) -> _Value: ...
    def __get__(self, record: Record | None, owner: type) -> int | _Value:
        return self.offset if record is None else self._load(record)

    def __set__(self, record: Record, value: Any) -> None:
        record.m[self._address(record)] = value

    def _address(self, record: Record) -> Word:
        return _plus(record.address, self.offset)

    def _word(self, record: Record) -> Array:
        held = record.held.get(self.offset)
        return record.m[self._address(record)] if held is None else held

    def _load(self, record: Record) -> _Value:
        raise NotImplementedError


class Integer(Field[Array]):
    def _load(self, record: Record) -> Array:
        return self._word(record)


class Real(Field[Array]):
    """The bits of a float32."""

    def _load(self, record: Record) -> Array:
        return as_real(self._word(record))


class Table(Field[Words]):
    """The address of an array that lies elsewhere."""

    def _load(self, record: Record) -> Words:
        return Words(record.m, self._word(record))


class Integers(Field[Array]):
    """A vector within the record, by default [lanes]."""

    def __init__(self, size: int = LANES, at: int | None = None) -> None:
        super().__init__(at)
        self.size = size

    def _load(self, record: Record) -> Array:
        return record.m.load(self._address(record), self.size)


class Reals(Integers):
    def _load(self, record: Record) -> Array:
        return as_real(super()._load(record))


class Record:
    """The fields of a subclass follow those of its base."""

    WORDS: ClassVar[int] = 0

    def __init_subclass__(cls) -> None:
        for field in list(vars(cls).values()):
            if isinstance(field, Field):
                field.offset = cls.WORDS if field.offset < 0 else field.offset
                cls.WORDS = field.offset + field.size

    def __init__(self, m: Machine, address: Word) -> None:
        self.m = m
        self.address: Any = address
        self.held: dict[int, Array] = {}

    @classmethod
    def of(cls, other: Record) -> Self:
        """The same words, seen as this kind of record."""
        return cls(other.m, other.address)

    def hold(self, first: int = 0, last: int | None = None) -> Self:
        """A view whose fields `first` to `last` are loaded now, in pairs, and keep these values."""
        view, end = self.of(self), self.WORDS if last is None else last + 1
        words = self.m.record(_plus(self.address, first), end - first)
        view.held = self.held | dict(enumerate(words, first))
        return view


def _plus(address: Word, offset: Word) -> Word:
    return address if isinstance(offset, int) and offset == 0 else address + offset
