"""Regular expressions for items as MiniZinc writes them, many times faster than the grammar.

The fast path never words an error. At an item that is unusual or wrong it stops, and the grammar
takes that item. It accepts nothing that the grammar refuses, and builds the same model.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from math import isfinite
from operator import getitem
from typing import Any

from vcbls.flatzinc.builder import Builder
from vcbls.flatzinc.signatures import SCALAR_TYPES, SIGNATURES, has_type
from vcbls.flatzinc.syntax import (
    MAX_NESTING,
    NAME,
    STRING,
    Call,
    Expression,
    Fault,
    Text,
    Type,
    integer,
    span,
)
from vcbls.model.domain import BOOLEAN, UNBOUNDED, Domain
from vcbls.model.model import Constraint, Var
from vcbls.model.reals import Reals

# Long arrays are split piece by piece, since a thread that keeps a deadline waits for each C call.
_PIECE = 1 << 16
_SHORT_TABLE = 400  # characters

_KEYWORDS = {"array", "bool", "constraint", "float", "int", "maximize", "minimize", "of"}
_KEYWORDS |= {"infinity", "predicate", "satisfy", "set", "solve", "union", "var"}
_FREE_NAME = rf"(?!(?:{'|'.join(sorted(_KEYWORDS))})\b){NAME}"
_INFINITIES = ("infinity", "-infinity")
_INT = r"-?[0-9]++"
_FLOAT = r"-?[0-9]++(?:\.[0-9]++(?:[eE][-+]?[0-9]++)?|[eE][-+]?[0-9]++)"
_GAP = r"[ \t\n]*+"
_VALUE = r"\[[^\]]*+\]|\{[^}]*+\}|[-+\w.]++"
_PARAMETER = rf"(?:array \[int\] of )?(?:var )?(?:int|bool|float|set of int): {_FREE_NAME}"

_CONSTRAINT = re.compile(rf"{_GAP}constraint (\w++)\(")
_DECLARATION = re.compile(
    rf"{_GAP}()(?:array \[1\.\.([0-9]{{1,18}})\] of )?([^:;]*+): ({NAME})"
    rf"([^=;]*+)(?:= ({_VALUE}))?;"
)
_PREDICATE = re.compile(rf"{_GAP}predicate {_FREE_NAME}\({_PARAMETER}(?:, ?{_PARAMETER})*\);")
_SOLVE = re.compile(rf"{_GAP}solve\b")
_GOAL = re.compile(r"(?<=[ )])(?:satisfy|(minimize|maximize) ([-\w]++));")
_TOKEN = re.compile(
    rf" *+(?:(?P<call>{_FREE_NAME})\(|(?P<atom>[-\w.]++|\{{[^}}]*+\}})|(?P<text>{STRING})"
    r"|(?P<mark>::|[][),]))"
)
_next_element: Any = re.compile(r"(?:[^,{]*+\{[^}]*+)?[^,]*+").match  # it always matches
_is_int = re.compile(_INT).fullmatch
_is_float = re.compile(_FLOAT).fullmatch
_are_floats = re.compile(rf"{_FLOAT}(?:, ?{_FLOAT})*+").fullmatch
_float_range = re.compile(rf"({_FLOAT})\.\.({_FLOAT})").fullmatch
_are_integers = re.compile(r"-?[0-9]{1,18}(?:, ?-?[0-9]{1,18})*").fullmatch  # within 64 bits
_is_name = re.compile(_FREE_NAME).fullmatch


class _Unusual(Fault):
    """Leaves the item to the grammar."""

    def __init__(self) -> None:
        super().__init__("")


class _Memo(dict[str, Any]):
    """Converts each distinct piece of text once, so that equal arrays and domains are shared."""

    def __init__(self, convert: Callable[[str], Any]) -> None:
        self.convert = convert

    def __missing__(self, text: str) -> Any:
        value = self[text] = self.convert(text)
        return value


class FastPath:
    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self._types = _Memo(_type)
        self._annotations = _Memo(_annotations)
        self._forms = _Memo(self._form)
        # For each argument type, the checked value of each argument as written.
        self._values = {type_: _Memo(partial(self._scalar, type_)) for type_ in SCALAR_TYPES}
        for type_ in SCALAR_TYPES:
            self._values[f"{type_}[]"] = _Memo(partial(self._array, type_))

    def advance(self, text: str, position: int, line: int) -> int:
        """Takes items from `position`, which is on `line`, and returns where it had to stop."""
        builder, forms = self._builder, self._forms
        symbols, add = builder.symbols, builder.model.constraints.append
        match_constraint, count = _CONSTRAINT.match, text.count
        counted = position
        with suppress(Fault):
            while True:
                if head := match_constraint(text, position):
                    name, match_rest, values, holds = forms[head[1]]
                    start = head.end()
                    rest = match_rest(text, start)
                    if not rest:
                        break
                    line += count("\n", counted, start)
                    counted = start
                    groups = rest.groups()
                    args = tuple(map(getitem, values, groups))
                    if holds and not holds(args):
                        break
                    defined = symbols.get(groups[-2])
                    constraint = Constraint(
                        name, args, defined if type(defined) is Var else None, line
                    )
                    if groups[-1]:
                        builder.annotate(constraint, self._annotations[groups[-1]])
                    add(constraint)
                    position = rest.end()
                elif head := _SOLVE.match(text, position):
                    return self._solve(text, head.end())
                elif item := _PREDICATE.match(text, position):
                    position = item.end()
                elif item := _DECLARATION.match(text, position):
                    line += count("\n", counted, item.start(1))
                    counted = item.start(1)
                    self._declare(item, line)
                    position = item.end()
                else:
                    break
        return position

    def release(self) -> None:
        """Frees the memos now: they refer back to this object, and would wait for a collection."""
        for memo in (self._forms, *self._values.values()):
            memo.clear()

    def _form(self, name: str) -> tuple[Any, ...]:
        if name not in SIGNATURES:
            raise _Unusual
        _, types, rule = SIGNATURES[name]
        values = tuple(self._values[type_] for type_ in types)
        return name, _arguments(len(types)).match, values, rule and rule.holds

    def _declare(self, item: re.Match[str], line: int) -> None:
        _, length, written, name, annotations, value = item.groups()
        type_ = self._types[written]
        if name in _KEYWORDS:
            raise _Unusual
        if value:
            value = self._values[f"var {type_.kind}{'[]' if length else ''}"][value]
        size = int(length) if length else None
        self._builder.declare(name, type_, size, self._annotations[annotations], value, line)

    def _solve(self, text: str, start: int) -> int:
        end = text.find(";", start) + 1
        goal: Any = _GOAL.search(text, max(start, end - 200), end)
        if not goal:
            raise _Unusual
        annotations = _annotations(text[start : goal.start()])
        self._builder.solve(goal[1] or "satisfy", _atom(goal[2] or "0"), annotations)
        return end

    def _scalar(self, type_: str, text: str) -> Any:
        value = self._builder.symbols.get(text)
        if value is None:
            value = self._builder.resolve(_atom(text.strip(" ")))
        if not SCALAR_TYPES[type_](value):
            raise _Unusual
        return value

    def _array(self, element: str, text: str) -> Any:
        if text[0] != "[":
            value = self._builder.resolve(text)
            if not has_type(value, f"{element}[]"):
                raise _Unusual
            return value
        convert = self._values[element].__getitem__
        table = element.endswith("float") or element == "int"
        table = table and len(text) > _SHORT_TABLE
        if 2 < len(text) < _PIECE and "{" not in text and not table:
            return tuple(map(convert, text[1:-1].split(",")))
        values: list[Any] = []
        for piece in _pieces(text):
            # A long table would only fill the memo.
            if element.endswith("int") and _are_integers(piece):
                values += map(int, piece.split(","))
            elif element.endswith("float") and _are_floats(piece):
                floats = list(map(float, piece.split(",")))
                if not all(map(isfinite, floats)):
                    raise _Unusual
                values += floats
            else:
                values += map(convert, [piece] if "{" in piece else piece.split(","))
        return tuple(values)


@cache
def _arguments(arity: int) -> re.Pattern[str]:
    """Groups: each argument, the variable of a leading `defines_var`, the other annotations."""
    arguments = ", ?".join([f"({_VALUE})"] * arity)
    return re.compile(rf"{arguments}\)(?: ?:: defines_var\(({_FREE_NAME})\))?([^;]*+);")


def _pieces(text: str) -> Iterator[str]:
    """An array or a set between its brackets, cut at commas. A listed set is a piece of its own."""
    start, last = 1, len(text) - 1
    has_sets = text.find("{", start) >= 0
    while last > 1 and start <= last:
        if has_sets:
            end = _next_element(text, start, last).end()
        elif (end := text.find(",", start + _PIECE)) < 0:
            end = last
        yield text[start:end]
        start = end + 1


def _integer(text: str) -> int:
    if not _is_int(text):
        raise _Unusual
    return integer(text)


def _set(text: str) -> Domain:
    if text.startswith("{") and text.endswith("}"):
        values: list[int] = []
        for piece in _pieces(text):
            parts = piece.split(",")
            values += (
                map(int, parts) if _are_integers(piece) else (_integer(p.strip(" ")) for p in parts)
            )
        return Domain.of(values)
    lo, _, hi = text.partition("..")
    return span(*(float(x) if x in _INFINITIES else _integer(x) for x in (lo, hi)))


def _atom(text: str) -> Expression:
    if _is_name(text):
        return text
    if _is_int(text):
        return integer(text)
    return float(text) if _is_float(text) else _set(text)


def _type(text: str) -> Type:
    values = text.removeprefix("var ")
    variable = values != text
    if values == "bool":
        return Type("bool", BOOLEAN, variable)
    if values == "float":
        return Type("float", UNBOUNDED, variable)
    if ends := _float_range(values):
        lo, hi = map(float, ends.groups())
        if not isfinite(lo) or not isfinite(hi):
            raise _Unusual
        return Type("float", UNBOUNDED, variable, Reals.merge([(lo, hi)]))
    elements = values.removeprefix("set of ")
    domain = UNBOUNDED if elements == "int" else _set(elements)
    return Type("int" if elements == values else "set", domain, variable)


def _annotations(text: str) -> list[Expression]:
    """Parses `:: a :: b(c, [d, e])`."""
    annotations: list[Expression] = []
    opened = [(annotations, "")]  # each list being filled, and the bracket that will close it
    position, end = 0, len(text.rstrip(" "))
    wants_value = False
    while position < end:
        token = _TOKEN.match(text, position)
        if not token or len(opened) > MAX_NESTING:
            raise _Unusual
        position, mark = token.end(), token["mark"]
        items, closing = opened[-1]
        if mark == closing:
            opened.pop()
            wants_value = False
        elif mark == ("," if closing else "::") and not wants_value:
            wants_value = True
        elif not wants_value or mark not in (None, "["):
            raise _Unusual
        elif mark or token["call"]:
            inner: list[Expression] = []
            items.append(inner if mark else Call(token["call"], inner))
            opened.append((inner, "]" if mark else ")"))
        else:
            items.append(_atom(token["atom"]) if token["atom"] else Text.unquote(token["text"]))
            wants_value = False
    if wants_value or len(opened) > 1 or any(type(x) not in (str, Call) for x in annotations):
        raise _Unusual
    return annotations
