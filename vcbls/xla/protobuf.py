"""The wire format of protocol buffers, for XLA's messages, whose schemas jaxlib does not ship."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

Field: TypeAlias = tuple[int, Any]
"""Its number, and an integer or bytes. A message may repeat a number."""


def decode(message: bytes) -> Iterator[Field]:
    """Raises `ValueError` at a field of fixed width, which `encode` could not write again."""
    at = 0
    while at < len(message):
        key, at = read_varint(message, at)
        value, at = read_varint(message, at)
        if key & 7 == 0:
            yield key >> 3, value
        elif key & 7 == 2:
            yield key >> 3, message[at : at + value]
            at += value
        else:
            raise ValueError(f"wire type {key & 7}")


def encode(fields: Iterable[Field]) -> bytes:
    return b"".join(
        varint(number << 3) + varint(value)
        if isinstance(value, int)
        else varint(number << 3 | 2) + varint(len(value)) + value
        for number, value in fields
    )


def first(message: bytes, number: int, default: Any = 0) -> Any:
    return next((value for each, value in decode(message) if each == number), default)


def read_varint(message: bytes, at: int) -> tuple[int, int]:
    """The integer, and where it ends."""
    value = shift = 0
    while message[at] >= 128:
        value, shift, at = value | (message[at] & 127) << shift, shift + 7, at + 1
    return value | message[at] << shift, at + 1


def varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + varint(value >> 7)
