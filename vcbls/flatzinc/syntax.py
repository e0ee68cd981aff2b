"""FlatZinc as written, before names are resolved: what every parser hands to the builder."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from vcbls.errors import VcblsError
from vcbls.model.domain import INF, Domain
from vcbls.model.model import Kind
from vcbls.model.reals import ALL_REALS, Reals

MAX_NESTING = 100
"""The deepest brackets. Whatever walks an expression may recurse this far."""

Expression: TypeAlias = Any
"""A number, a `Domain`, `Reals`, a name (`str`), a `Text`, a `Call`, or a list of expressions."""

NAME = r"[A-Za-z_][A-Za-z0-9_]*+"
STRING = r'"[^"\\\n]*+(?:\\.[^"\\\n]*+)*"'


@dataclass(slots=True)
class Call:
    name: str
    args: list[Expression]


@dataclass(slots=True)
class Text:
    value: str

    @staticmethod
    def unquote(literal: str) -> Text:
        return Text(re.sub(r"\\(.)", lambda m: " " if m[1] in "nt" else m[1], literal[1:-1]))


@dataclass(slots=True, frozen=True)
class Type:
    kind: Kind | Literal["float set"]
    domain: Domain  # for a set, that of its elements
    variable: bool = False
    reals: Reals = ALL_REALS  # of a float


class Fault(Exception):
    """Something wrong in one item. The parser adds the place, pointing at `token` if it can."""

    def __init__(self, message: str, token: str = "") -> None:
        super().__init__(message)
        self.token = token


class ItemError(VcblsError):
    """It keeps the parts of its message, for those who know a better place than FlatZinc's."""

    line: int
    cause: str


def integer(literal: str) -> int:
    """The value of a decimal, hexadecimal or octal literal that fits in 64 bits."""
    base = 16 if "x" in literal else 8 if "o" in literal else 10
    if len(literal) < 100 and -(1 << 63) <= (value := int(literal, base)) < 1 << 63:
        return value
    raise Fault(f"the integer {shorten(literal)} does not fit in 64 bits", literal)


def span(lo: float, hi: float) -> Domain:
    """The integers from `lo` to `hi`, each of which is an integer or infinite."""
    if lo >= INF or hi <= -INF:
        return Domain(())
    return Domain.range(int(max(lo, -INF)), int(min(hi, INF)))


def shorten(text: str) -> str:
    """Text from the input, made fit for a one-line message."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:80])
    return shown if len(text) <= 80 else shown + "..."
