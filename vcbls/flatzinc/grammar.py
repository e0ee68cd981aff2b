"""Parses any one item with the Lark grammar, which defines the language and words the errors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from math import isinf
from typing import Any, TypeAlias

from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedToken, v_args

from vcbls.flatzinc.builder import Builder
from vcbls.flatzinc.syntax import Call, Expression, Fault, Text, Type, integer, shorten, span
from vcbls.model.domain import BOOLEAN, UNBOUNDED, Domain
from vcbls.model.reals import Reals
from vcbls.resources import data_folder

Item: TypeAlias = Callable[[Builder, int], None]
"""Adds a parsed item to a builder, given its line."""

_DESCRIPTIONS = {"NAME": "a name", "STRING": "a string"}
_DESCRIPTIONS |= dict.fromkeys(("INT", "FLOAT", "INFINITY"), "a number")
_MINIZINC_WORDS = ("include", "output", "function", "enum", "test", "par")


class SyntaxFault(Fault):
    def __init__(self, message: str, offset: int) -> None:
        super().__init__(message)
        self.offset = offset  # within the item


def parse_item(text: str) -> Item:
    try:
        item: Any = _parser().parse(text)
    except UnexpectedCharacters as error:
        found = "string with no end" if error.char == '"' else f"character '{shorten(error.char)}'"
        raise SyntaxFault(f"unexpected {found}", error.pos_in_stream or 0) from None
    except UnexpectedToken as error:
        raise _unexpected(error, text) from None
    return item


def _unexpected(error: UnexpectedToken, text: str) -> SyntaxFault:
    token = error.token
    if token.type == "$END":
        found, offset = "end of file", len(text.rstrip())
    else:
        found, offset = f"'{shorten(token)}'", token.start_pos or 0
    if offset == 0 and token in _MINIZINC_WORDS:
        return SyntaxFault(f"{found} is MiniZinc, not FlatZinc: a model's name ends in .mzn", 0)
    expected = sorted({_describe(name) for name in error.accepts or error.expected})
    wanted = "an item" if offset == 0 else " or ".join(expected)
    return SyntaxFault(f"unexpected {found}, expected {wanted}", offset)


def _describe(terminal: str) -> str:
    if terminal in ("$END", "<END-OF-FILE>"):
        return "the end of the item"
    return _DESCRIPTIONS.get(terminal) or f"'{_parser().get_terminal(terminal).pattern.value}'"


@cache
def _parser() -> Lark:
    grammar = (data_folder("grammar") / "flatzinc.lark").read_text(encoding="utf-8")
    # The basic lexer reserves the keywords everywhere; the contextual one would read `varx` as two.
    return Lark(grammar, start="item", parser="lalr", lexer="basic", transformer=_Items())


@v_args(inline=True)
class _Items(Transformer):
    """One method for each rule of the grammar."""

    def predicate(self, *_: Any) -> Item:
        return lambda builder, line: None

    def declaration(
        self, length: int | None, type_: Type, name: Token, annotations: list, value: Expression
    ) -> Item:
        return lambda builder, line: builder.declare(
            str(name), type_, length, annotations, builder.resolve(value), line
        )

    def length(self, first: Token, last: Token) -> int:
        if integer(first) != 1:
            raise Fault("a FlatZinc array must be indexed from 1", first)
        return max(0, integer(last))

    def constraint(self, name: Token, args: list, annotations: list) -> Item:
        return lambda builder, line: builder.constrain(str(name), args, annotations, line)

    def satisfy(self, annotations: list) -> Item:
        return lambda builder, line: builder.solve("satisfy", 0, annotations)

    def minimize(self, annotations: list, objective: Expression) -> Item:
        return lambda builder, line: builder.solve("minimize", objective, annotations)

    def maximize(self, annotations: list, objective: Expression) -> Item:
        return lambda builder, line: builder.solve("maximize", objective, annotations)

    def variable_type(self, type_: Type) -> Type:
        return replace(type_, variable=True)

    def bool_type(self) -> Type:
        return Type("bool", BOOLEAN)

    def float_type(self) -> Type:
        return Type("float", UNBOUNDED)

    def set_type(self, elements: Domain | Reals) -> Type:
        if isinstance(elements, Domain):
            return Type("set", elements)
        return Type("float set", UNBOUNDED)

    def number_type(self, values: Domain | Reals) -> Type:
        if isinstance(values, Domain):
            return Type("int", values)
        return Type("float", UNBOUNDED, reals=values)

    def all_integers(self) -> Domain:
        return UNBOUNDED

    def expressions(self, *expressions: Expression) -> list[Expression]:
        return list(expressions)

    annotations = expressions

    def array(self, expressions: list[Expression]) -> list[Expression]:
        return expressions

    def name(self, name: Token) -> str:
        return str(name)

    def call(self, name: Token, args: list[Expression]) -> Call:
        return Call(str(name), args)

    def string(self, literal: Token) -> Text:
        return Text.unquote(literal)

    def listed_set(self, *numbers: Any) -> Domain | Reals:
        if all(type(x) is int for x in numbers):
            return Domain.of(numbers)
        return Reals.merge((x, x) for x in numbers)

    def range(self, lo: Any, hi: Any) -> Domain | Reals:
        if all(type(x) is int or isinf(x) for x in (lo, hi)):
            return span(lo, hi)
        return Reals.merge([(lo, hi)])

    def union(self, *parts: Any) -> Domain | Reals:
        intervals = [interval for part in parts for interval in part.intervals]
        return Reals.merge(intervals) if Reals in map(type, parts) else Domain.merge(intervals)

    def integer(self, literal: Token) -> int:
        return integer(literal)

    def real(self, literal: Token) -> float:
        return float(literal)
