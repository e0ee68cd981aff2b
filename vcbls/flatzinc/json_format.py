"""FlatZinc JSON, as MiniZinc 2.8 and later write it."""

from __future__ import annotations

import json
import re
from math import isnan
from typing import Any, TypeVar

from vcbls.errors import VcblsError
from vcbls.flatzinc.builder import Builder
from vcbls.flatzinc.syntax import MAX_NESTING, Call, Expression, Fault, Text, Type, integer, shorten
from vcbls.model.domain import BOOLEAN, UNBOUNDED, Domain
from vcbls.model.model import Kind, Model, Output, Var
from vcbls.model.reals import ALL_REALS, Reals

T = TypeVar("T")

_JSON_NAMES: dict[type, str] = {dict: "an object", list: "a list", str: "a string"}
_KINDS: dict[type, Kind] = {bool: "bool", dict: "set", float: "float"}
_TOO_DEEP = f"brackets are nested deeper than the limit of {MAX_NESTING}"


def parse_json(text: str, origin: str) -> Model:
    reader = _Reader()
    try:
        # With hooks in Python the decoder lets other threads run, and one may keep a deadline.
        return reader.read(json.loads(text, parse_int=integer, object_pairs_hook=_object))
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise VcblsError(f"{origin}: {place}: invalid JSON: {error.msg}") from None
    except RecursionError:
        raise VcblsError(f"{origin}: {_TOO_DEEP}") from None
    except Fault as fault:
        raise VcblsError(f"{origin}: {reader.place}: {fault}") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = {}
    for key, value in pairs:
        if key in fields:
            raise Fault(f'the key "{shorten(key)}" appears twice in one object')
        fields[key] = value
    return fields


class _Reader:
    def __init__(self) -> None:
        self.place = "in the JSON"  # decoded JSON has no lines, so errors name the entry
        self._builder = Builder()
        self._kinds: dict[str, Kind] = {}
        self._domains: dict[Domain, Domain] = {}

    def read(self, document: dict[str, Any]) -> Model:
        version = _field(document, "version", str, "1.0")
        if version.partition(".")[0] != "1":
            raise Fault(f"FlatZinc JSON version {shorten(version)} is not supported, only 1.x")
        variables, arrays = (_field(document, key, dict, {}) for key in ("variables", "arrays"))
        constraints, outputs = (
            _field(document, key, list, []) for key in ("constraints", "output")
        )
        solve = _field(document, "solve", dict)
        # An object has no order to rely on, so aliases wait for the variables that they name.
        for aliases in (False, True):
            for name, entry in variables.items():
                if aliases == (type(entry) is dict and "rhs" in entry):
                    self.place = f"variable {shorten(name)}"
                    self._variable(name, entry)
        for name, entry in arrays.items():
            self.place = f"array {shorten(name)}"
            self._array(name, _field(entry, "a", list))
        for number, entry in enumerate(constraints, 1):
            self.place = f"constraint {number}"
            self._constraint(entry)
        self.place = "output"
        for name in outputs:
            self._output(name)
        self.place = "solve"
        self._solve(solve)
        return self._builder.model

    def _variable(self, name: str, entry: Any) -> None:
        written = _field(entry, "type", str)
        kind: Any = "set" if written == "set of int" else written
        if kind not in ("int", "bool", "set", "float"):
            raise Fault(f'unknown type "{shorten(written)}"')
        domain = BOOLEAN if kind == "bool" else UNBOUNDED
        if kind in ("int", "set") and "domain" in entry:
            domain = _ranges(entry["domain"])
            domain = self._domains.setdefault(domain, domain)
        reals = _reals(entry["domain"]) if kind == "float" and "domain" in entry else ALL_REALS
        annotations = ["var_is_introduced"] if entry.get("introduced") else []
        value = self._builder.resolve(_expression(entry["rhs"])) if "rhs" in entry else None
        self._builder.declare(name, Type(kind, domain, True, reals), None, annotations, value, 0)
        self._kinds[name] = kind

    def _array(self, name: str, elements: list[Any]) -> None:
        terms = self._builder.resolve(_expression(elements))
        # The format gives no element type. A Boolean may be an integer, but not the reverse.
        kinds = {self._kind(element) for element in elements}
        mixed: Kind = "float" if "float" in kinds else "int"
        self._kinds[name] = kinds.pop() if len(kinds) == 1 else mixed
        type_ = Type(self._kinds[name], UNBOUNDED, True)
        self._builder.declare(name, type_, len(terms), (), terms, 0)

    def _kind(self, element: Any) -> Kind:
        if type(element) is str:
            return self._kinds.get(element, "bool")  # only `true` and `false` are undeclared
        return _KINDS.get(type(element), "int")

    def _constraint(self, entry: Any) -> None:
        name = _field(entry, "id", str)
        annotations = _expression(_field(entry, "ann", list, []))
        if "defines" in entry:
            annotations.append(Call("defines_var", [entry["defines"]]))
        self._builder.constrain(name, _expression(_field(entry, "args", list)), annotations, 0)

    def _output(self, name: Any) -> None:
        if type(name) is not str or name not in self._kinds:
            raise Fault(f"{shorten(str(name))} is not a declared variable or array")
        if not re.fullmatch(r"\w+", name):
            raise Fault(f'"{shorten(name)}" cannot be printed as an identifier')
        value: Var | int | Domain | tuple = self._builder.symbols[name]
        if isinstance(value, tuple):
            output = Output(name, self._kinds[name], value, ((1, len(value)),))
        else:
            output = Output(name, self._kinds[name], (value,), None)
        self._builder.model.outputs.append(output)

    def _solve(self, entry: dict[str, Any]) -> None:
        sense: Any = _field(entry, "method", str)
        if sense not in ("satisfy", "minimize", "maximize"):
            raise Fault(f'unknown method "{shorten(sense)}"')
        if sense != "satisfy" and "objective" not in entry:
            raise Fault('"objective" is missing')
        objective = 0 if sense == "satisfy" else _expression(entry["objective"])
        self._builder.solve(sense, objective, _expression(_field(entry, "ann", list, [])))


def _field(entry: Any, key: str, type_: type[T], default: T | None = None) -> T:
    if type(entry) is not dict:
        raise Fault("the entry must be an object")
    if key not in entry and default is None:
        raise Fault(f'"{key}" is missing')
    value = entry.get(key, default)
    if not isinstance(value, type_):
        raise Fault(f'"{key}" must be {_JSON_NAMES[type_]}')
    return value


def _expression(value: Any, depth: int = 0) -> Expression:
    if type(value) in (str, int, float):
        return value
    if depth > MAX_NESTING:
        raise Fault(_TOO_DEEP)
    match value:
        case bool():
            return int(value)
        case list():
            return [_expression(element, depth + 1) for element in value]
        case {"set": [[float(), _], *_] | [[_, float()], *_] as ranges}:
            return _reals(ranges)
        case {"set": ranges}:
            return _ranges(ranges)
        case {"string": str(text)}:
            return Text(text)
        case {"id": str(name), "args": list(args)}:
            return Call(name, _expression(args, depth))
        case {"id": str(name)}:
            return name
    raise Fault("expected a number, a Boolean, a name, a list, a set, a string or an annotation")


def _ranges(ranges: Any) -> Domain:
    if type(ranges) is not list or not all(
        type(pair) is list and len(pair) == 2 and type(pair[0]) is type(pair[1]) is int
        for pair in ranges
    ):
        raise Fault("a set or a domain must be a list of [low, high] pairs of integers")
    return Domain.merge((lo, hi) for lo, hi in ranges)


def _reals(ranges: Any) -> Reals:
    if type(ranges) is not list or not all(
        type(pair) is list
        and len(pair) == 2
        and all(type(end) in (int, float) and not isnan(end) for end in pair)
        for pair in ranges
    ):
        raise Fault("the domain of a float must be a list of [low, high] pairs of numbers")
    return Reals.merge((lo, hi) for lo, hi in ranges)
