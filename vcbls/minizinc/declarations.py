"""Every variable of a MiniZinc model, under its own name and with its own index sets.

FlatZinc alone will not do: MiniZinc renames arrays, merges and fixes variables, parts optional ones
in two, and leaves it to the output model to undo that. So it is asked for the declarations, and
then flattens the model with added *views*: calls of predicates without a body, through which each
variable reaches the reader as whatever has come to stand for it.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from math import prod
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, TypeAlias

from vcbls.flatzinc.source import read_text
from vcbls.minizinc.flattening import Request, Workspace, is_model
from vcbls.minizinc.installation import find_minizinc, version
from vcbls.model.model import Model, Output

_PREDICATES = """
predicate vcbls_view_int(int: number, array [int] of var int: xs);
predicate vcbls_view_bool(int: number, array [int] of var bool: xs);
predicate vcbls_view_float(int: number, array [int] of var float: xs);
predicate vcbls_view_set(int: number, array [int] of var set of int: xs);
"""
_TOKEN = re.compile(
    r"""%[^\r\n]*|/\*.*?\*/|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*'|\w+|::|[][(){}:;=]""", re.S
)
_ENUM_MARK = "vcbls enum"
_ENUM_LINE = re.compile(rf"{_ENUM_MARK} (\d+) (\[.*\])\n?")
_LARGEST_ENUM = 100_000  # values whose names are asked for
_NO_DECLARATION = {"annotation", "constraint", "function", "predicate", "solve", "test", "type"}


@dataclass(frozen=True)
class Compound:
    """A tuple or record, or an array of them. A field's axes begin with those of the whole."""

    name: str
    kind: Literal["tuple", "record"]
    fields: dict[str | int, Declared]  # a tuple's count from 0
    index_sets: tuple[tuple[int, int], ...] | None


Declared: TypeAlias = Output | Compound
Types: TypeAlias = Mapping[str, Any]  # by name, as `--model-types-only` describes them
_Reader: TypeAlias = Callable[[Model], Declared | None]


def leaves(declared: Declared) -> Iterator[Output]:
    if isinstance(declared, Output):
        yield declared
    else:
        for field in declared.fields.values():
            yield from leaves(field)


def declared_types(request: Request, workspace: Workspace) -> Types:
    """Those of all the model's variables and parameters."""
    types: Types = workspace.inquire(request, "--model-types-only")["var_types"]["vars"]
    return types


def variable_types(request: Request, workspace: Workspace) -> tuple[Types, Types]:
    """What MiniZinc prints by default; and the other scalars and what the output item shows."""
    with ThreadPoolExecutor(1) as pool:
        asked = pool.submit(workspace.inquire, request, "--model-interface-only")
        types, interface = declared_types(request, workspace), asked.result()
    printed = {name: types[name] for name in types if name in interface["output"]}
    # Neither answer tells a defined variable from a parameter.
    variables, hidden = set(), set()
    shown: set[str] = set()
    for file in (*filter(is_model, request.files), *interface.get("included_files", ())):
        for item in _items(read_text(str(file))):
            head = item[: item.index("=")] if "=" in item else item
            if item[0] == "output":
                shown.update(word.strip("'") for word in item)
                shown.update(re.findall(r"\w+", " ".join(re.findall(r"\\\(.*", "\n".join(item)))))
            elif item[0] not in _NO_DECLARATION and ":" in head[:-1]:
                name = head[head.index(":") + 1].strip("'")
                if "output_only" in head:
                    hidden.add(name)
                elif "var" in head or "any" in head:
                    variables.add(name)
    others = {
        name: type_
        for name, type_ in types.items()
        if name in variables and name not in printed and ("dim" not in type_ or name in shown)
    }
    ordered = sorted(printed.keys() - hidden, key=lambda n: ("dim" in types[n], [*types].index(n)))
    return {name: printed[name] for name in ordered}, others


def _items(source: str) -> Iterator[list[str]]:
    """The words and strings of each item, and those of its `:` and `=` that no bracket holds."""
    item: list[str] = []
    depth = 0
    for match in _TOKEN.finditer(source):
        token = match[0]
        if token in "([{":
            depth += 1
        elif token in ")]}":
            depth = max(depth - 1, 0)
        elif token == ";" and not depth:
            if item:
                yield item
            item = []
        elif token[0] not in "%/" and not (depth and token in ":;="):
            item.append(token)
    if item:
        yield item


def _number(value: str) -> str:
    """An expression that may be of an enum, as integers. Old versions convert only implicitly."""
    return f"enum2int({value})" if version(find_minizinc()) >= (2, 8) else value


def bounds_of(array: str, rank: int) -> list[str]:
    """MiniZinc expressions for the first and last index along each axis of an array."""
    axes = ["index_set"] if rank == 1 else [f"index_set_{k + 1}of{rank}" for k in range(rank)]
    return [
        f"if card({axis}({array})) = 0 then {empty} else {_number(f'{end}({axis}({array}))')} endif"
        for axis in axes
        for end, empty in (("min", 1), ("max", 0))
    ]


class Enums(NamedTuple):
    names: Mapping[str, tuple[str, ...]] = MappingProxyType({})  # of each enum's values, in order
    of: Mapping[str, str] = MappingProxyType({})  # the enum of each variable that has one


class Views:
    """`addition` is to be flattened with the model, and `read` takes the result."""

    def __init__(self, types: Types) -> None:
        self._items = [_PREDICATES]
        self._numbers = count()
        self._enum_of: dict[str, str] = {}
        self._enums: dict[str, None] = {}  # of the variables' values and indices
        self._readers = [self._declare(n, f"'{n}'", type_, [], []) for n, type_ in types.items()]
        # FlatZinc has no strings, so the names come back among MiniZinc's messages.
        for number, enum in enumerate(self._enums):
            names = f"[show(vcbls_e) | vcbls_e in '{enum}' where card('{enum}') <= {_LARGEST_ENUM}]"
            line = f'"{_ENUM_MARK} {number} " ++ showJSON({names}) ++ "\\n"'
            self._items.append(f"constraint trace({line});")
        self.addition = "\n".join(self._items)

    def enums(self, messages: str) -> tuple[Enums, str]:
        """Their names, and the other messages."""
        names = {}
        for number, listed in _ENUM_LINE.findall(messages):
            with suppress(ValueError):
                if found := json.loads(listed, strict=False):
                    names[[*self._enums][int(number)]] = tuple(name.strip("'") for name in found)
        of = {name: enum for name, enum in self._enum_of.items() if enum in names}
        return Enums(names, of), _ENUM_LINE.sub("", messages).strip()

    def read(self, model: Model) -> list[Declared]:
        found = [declared for reader in self._readers if (declared := reader(model))]
        for declared in found:
            for output in leaves(declared):
                output.label_entries()
        return found

    def _declare(
        self, name: str, value: str, type_: Any, loops: list[str], bounds: list[str]
    ) -> _Reader:
        """`value` is an expression within the generators `loops`, whose axes have `bounds`."""
        for enum in (*type_.get("dims", ()), type_.get("enum_type", "int")):
            if enum.strip("'") not in ("int", "bool", "_"):
                self._enums[enum.strip("'")] = None
        if "enum_type" in type_:
            self._enum_of[name] = type_["enum_type"].strip("'")
        if rank := type_.get("dim", 0):
            own = bounds_of(value, rank)
            if loops:  # the arrays in an array of records are taken to be alike
                own = [f"([{bound} | {', '.join(loops)}] ++ [0])[1]" for bound in own]
            entry = f"vcbls_entry_{len(loops)}"
            loops, bounds = [*loops, f"{entry} in array1d({value})"], bounds + own
            value = entry

        def view(kind: str, entries: str) -> int:
            number = next(self._numbers)
            self._items.append(f"constraint vcbls_view_{kind}({number}, [{entries}]);")
            return number

        ends = view("int", ", ".join(bounds)) if bounds else None

        def index_sets(model: Model) -> tuple[tuple[int, int], ...] | None:
            found = () if ends is None else model.views.get(ends, ())
            return tuple(zip(found[::2], found[1::2], strict=True)) or None

        if "field_types" in type_:
            types = type_["field_types"]
            fields = {}
            for key, field in types.items() if isinstance(types, dict) else enumerate(types):
                part = key + 1 if isinstance(key, int) else key
                access = (
                    f"{value}.{part}" if re.fullmatch(r"\w+", str(part)) else f"{value}.'{part}'"
                )
                fields[key] = self._declare(f"{name}.{part}", access, field, loops, bounds)

            def compound(model: Model) -> Compound | None:
                found = {key: each for key, reader in fields.items() if (each := reader(model))}
                return Compound(name, type_["type"], found, index_sets(model)) if found else None

            return compound

        kind: Any = "set" if type_.get("set") else type_["type"]
        if type_["type"] not in ("int", "bool", "float") or (
            kind == "set" and (type_.get("optional") or type_["type"] == "float")
        ):
            return lambda model: None
        each = f" | {', '.join(loops)}" if loops else ""
        flags = None
        if type_.get("optional"):
            flags = view("bool", f"occurs({value}){each}")
            nothing, number = "0.0" if kind == "float" else "false", f"deopt({value})"
            if kind == "int":
                nothing, number = "0", _number(number)
            # MiniZinc refuses the value of what it knows to be absent.
            value = f"if ub(bool2int(occurs({value}))) = 0 then {nothing} else {number} endif"
        elif kind in ("int", "set"):
            value = _number(value)
        entries = view(kind, value + each)

        def output(model: Model) -> Output | None:
            # There are no views if MiniZinc found the model inconsistent.
            terms, axes = model.views.get(entries), index_sets(model)
            if terms is None or len(terms) != prod(hi - lo + 1 for lo, hi in axes or ()):
                return None
            return Output(name, kind, terms, axes, None if flags is None else model.views[flags])

        return output
