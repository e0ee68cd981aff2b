"""A model's named variables and arrays, and their values as Python sees them."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from enum import Enum
from functools import partial
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np

from vcbls.errors import VcblsError
from vcbls.flatzinc.syntax import shorten
from vcbls.minizinc.declarations import Compound, Declared, leaves
from vcbls.model.domain import Domain
from vcbls.model.model import INTRODUCED, Model, Output, Value, Var


class UnknownName(VcblsError, KeyError):
    """Also a `KeyError`, so that `in` and `get` work on a solution."""

    __str__ = Exception.__str__  # a KeyError would quote the message


class Names(dict[str, Output]):
    """The model's variables and arrays. A tuple or record is here as its fields, such as `r.x`."""

    def __init__(self, model: Model, declared: Sequence[Declared] | None = None) -> None:
        """Without `declared`, they are the FlatZinc's outputs and its named scalar variables."""
        self.labels: dict[str, Sequence[Any]] = {}  # for each name of an enum's type, its values
        self.labelled = False  # whether solutions give those, and not integers
        if declared is None:
            self._read_flatzinc(model)
            declared = list(self.values())
        self.declared = {each.name: each for each in declared}
        self.update((output.name, output) for each in declared for output in leaves(each))

    def _read_flatzinc(self, model: Model) -> None:
        self.update((output.name, output) for output in model.outputs)
        entries = {term for output in model.outputs for term in output.terms}
        for var in model.variables:
            if not var.introduced and not var.name.startswith(INTRODUCED) and var not in entries:
                self.setdefault(var.name, Output(var.name, var.kind, (var,), None))

    def __missing__(self, name: str) -> Output:
        known = get_close_matches(str(name), self) or list(self)[:8]
        shown = ", ".join(map(shorten, known)) or "none"
        raise UnknownName(f"the model has no variable {shorten(repr(name))}; it has {shown}")

    def whole(self, name: str) -> Declared:
        """Also finds a tuple or a record."""
        if not isinstance(name, str):
            raise UnknownName(f"a variable's name is a string, not {shorten(repr(name))}")
        return self.declared.get(name) or self[name]

    def value(self, name: str, values: Sequence[Value]) -> Any:
        """A number, bool, frozenset, None, tuple, dict or enum's value, or an array of them."""
        output = self.whole(name)
        array = _array(output, values, self.labels if self.labelled else {})
        return array.item() if output.index_sets is None else array

    def number(self, name: str, entry: Any) -> Any:
        """The integer for an enum's value, from its name or a member of a Python `Enum`."""
        labels = self.labels.get(name, ())
        if not labels or not isinstance(entry, str | Enum):
            return entry
        if isinstance(entry, int) and type(entry) is not type(labels[0]):
            return entry
        names: list[str] = [getattr(each, "name", each) for each in labels]
        if (wanted := entry.name if isinstance(entry, Enum) else entry) not in names:
            known = ", ".join(map(shorten, get_close_matches(wanted, names) or names[:8]))
            raise VcblsError(
                f"{shorten(name)} has no value {shorten(repr(wanted))}; it has {known}"
            )
        return names.index(wanted) + 1

    def assignment(self, given: Mapping[str, Any]) -> dict[Var, Value]:
        """Checks a user's values by name. An entry that is None is left open, or absent."""
        if not hasattr(given, "items"):
            raise VcblsError(f"expected values by name, not a {type(given).__name__}")
        assignment: dict[Var, Value] = {}
        hidden: dict[Var, Value] = {}  # MiniZinc holds the value of what is absent at 0
        parts = (_fields(self.whole(name), value) for name, value in given.items())
        for output, values in chain.from_iterable(parts):
            name = output.name
            entries = _entries(output, values)
            if entries.shape != shape_of(output):
                raise VcblsError(
                    f"{shorten(name)} has shape {shape_of(output)}, but got {entries.shape}"
                )
            for place, (term, entry) in enumerate(zip(output.terms, entries.flat, strict=True)):
                if output.occurs is not None:
                    flag, occurs = output.occurs[place], int(entry is not None)
                    known = assignment.setdefault(flag, occurs) if isinstance(flag, Var) else flag
                    if known != occurs:
                        raise VcblsError(f"{label(output, place)} cannot be {entry}")
                    if not occurs and isinstance(term, Var) and 0 in term.domain:
                        hidden[term] = 0
                if entry is None:
                    continue
                value = _value(entry, output, place, partial(self.number, name))
                if not isinstance(term, Var):
                    fits = term == value
                else:
                    fits = term.admits(value) and assignment.setdefault(term, value) == value
                if not fits:
                    raise VcblsError(f"{label(output, place)} cannot be {shorten(str(entry))}")
        return hidden | assignment


def _fields(declared: Declared, value: Any) -> Iterator[tuple[Output, Any]]:
    """Parts a user's value of a tuple or record, or of an array of them, by field."""
    if isinstance(declared, Output):
        yield declared, value
        return

    def picked(entry: Any, key: str | int, depth: int) -> Any:
        if depth:
            return [picked(each, key, depth - 1) for each in entry]
        return None if entry is None else entry[key]

    for key, field in declared.fields.items():
        try:
            part = picked(value, key, len(index_sets(declared)))
        except (TypeError, LookupError):
            raise VcblsError(f"the value of {shorten(field.name)} is missing") from None
        yield from _fields(field, part)


def _entries(output: Output, values: Any) -> Any:
    """An array of Python's objects. Sets may be given as a mask, as a state has them."""
    if output.kind == "set" and getattr(values, "dtype", None) == np.bool_:
        members = np.array(elements_of(output))
        if values.shape == (*shape_of(output), len(members)):
            rows = np.reshape(np.asarray(values), (len(output.terms), len(members)))
            return np.array([set(members[row].tolist()) for row in rows]).reshape(shape_of(output))
    try:
        return np.array(values.tolist() if hasattr(values, "tolist") else values, object)
    except (TypeError, ValueError):
        raise VcblsError(f"the value of {shorten(output.name)} is no array on the host") from None


def elements_of(output: Output) -> list[int]:
    """Those that any of these sets may hold, in rising order."""
    sets = (term.domain if isinstance(term, Var) else term for term in output.terms)
    return list(Domain.merge(part for each in sets for part in each.intervals))  # type: ignore[union-attr]


def _value(entry: Any, output: Output, place: int, number: Callable[[Any], Any]) -> Value:
    try:
        if output.kind == "set":
            return Domain.of(operator.index(number(element)) for element in entry)
        if output.kind == "float" and isinstance(entry, Real):
            return float(entry)
        return int(entry) if isinstance(entry, np.bool_) else operator.index(number(entry))
    except TypeError:
        wanted = {"set": "a set of integers", "float": "a number"}.get(output.kind, "an integer")
        got = shorten(repr(entry))
        raise VcblsError(f"{label(output, place)} needs {wanted}, but got {got}") from None


def index_sets(output: Declared) -> tuple[range, ...]:
    return tuple(range(lo, hi + 1) for lo, hi in output.index_sets or ())


def shape_of(output: Declared) -> tuple[int, ...]:
    return tuple(map(len, index_sets(output)))


def index_at(output: Output, place: int) -> str:
    """The model's index of the entry at a flat, 0-based place, such as `2,3`."""
    index = np.unravel_index(place, shape_of(output))
    return ",".join(str(axis[k]) for axis, k in zip(index_sets(output), index, strict=True))


def label(output: Output, place: int) -> str:
    name = shorten(output.name)
    return f"{name}[{index_at(output, place)}]" if output.index_sets else name


def declaration(output: Declared) -> str:
    """The type, as MiniZinc writes it."""
    kind: str
    if isinstance(output, Compound):
        kind = output.kind
    elif output.kind == "set":
        kind = "var set of int"
    else:
        kind = f"var {output.kind}" if output.occurs is None else f"var opt {output.kind}"
    ranges = ", ".join(f"{lo}..{hi}" for lo, hi in output.index_sets or ())
    return f"array [{ranges}] of {kind}" if ranges else kind


def _array(output: Declared, values: Sequence[Value], labels: Mapping[str, Sequence[Any]]) -> Any:
    array: Any
    if isinstance(output, Compound):
        fields = {key: _array(field, values, labels) for key, field in output.fields.items()}
        array = np.empty(shape_of(output), object)
        for index in np.ndindex(array.shape):
            parts = {
                k: f.item(index) if f.ndim == len(index) else f[index] for k, f in fields.items()
            }
            array[index] = parts if output.kind == "record" else tuple(parts.values())
        return array
    entries = [values[term.index] if isinstance(term, Var) else term for term in output.terms]
    named = dict(enumerate(labels.get(output.name, ()), 1))
    if output.kind == "set":
        sets = [frozenset(named.get(x, x) for x in entry) for entry in entries]  # type: ignore[union-attr]
        array = np.array(sets, object)
    elif named:
        array = np.array([named.get(entry, entry) for entry in entries], object)  # type: ignore[arg-type]
    else:
        array = np.array(entries, {"bool": bool, "float": float}.get(output.kind, np.int64))
    if output.occurs is not None:
        array = array.astype(object)
        array[[not (values[x.index] if isinstance(x, Var) else x) for x in output.occurs]] = None
    return array.reshape(shape_of(output))
