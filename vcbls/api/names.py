"""A model's named variables and arrays, and their values as Python sees them."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from vcbls.errors import VcblsError
from vcbls.flatzinc.domain import Domain
from vcbls.flatzinc.model import Model, Output, Value, Var
from vcbls.flatzinc.syntax import shorten


class UnknownName(VcblsError, KeyError):
    """Also a `KeyError`, so that `in` and `get` work on a solution."""

    __str__ = Exception.__str__  # a KeyError would quote the message


class Names(dict[str, Output]):
    """The outputs, and the scalar variables that the modeller declared."""

    def __init__(self, model: Model) -> None:
        super().__init__((output.name, output) for output in model.outputs)
        entries = {term for output in model.outputs for term in output.terms}
        for var in model.variables:
            # MiniZinc does not mark the entries that it makes for an array as introduced.
            introduced = var.introduced or var.name.startswith("X_INTRODUCED_")
            if not introduced and var not in entries:
                self.setdefault(var.name, Output(var.name, var.kind, (var,), None))

    def __missing__(self, name: str) -> Output:
        known = get_close_matches(str(name), self) or list(self)[:8]
        shown = ", ".join(map(shorten, known)) or "none"
        raise UnknownName(f"the model has no variable {shorten(repr(name))}; it has {shown}")

    def assignment(self, given: Mapping[str, Any]) -> dict[Var, Value]:
        """Checks a user's values by name. An entry that is None is left open."""
        assignment: dict[Var, Value] = {}
        for name, values in given.items():
            output = self[name]
            entries = np.array(values.tolist() if hasattr(values, "tolist") else values, object)
            if entries.shape != shape_of(output):
                raise VcblsError(
                    f"{shorten(name)} has shape {shape_of(output)}, but got {entries.shape}"
                )
            for place, (term, entry) in enumerate(zip(output.terms, entries.flat, strict=True)):
                if entry is None:
                    continue
                value = _value(entry, output, place)
                if not isinstance(term, Var):
                    fits = term == value
                else:
                    fits = (
                        not value - term.domain
                        if isinstance(value, Domain)
                        else value in term.domain
                    )
                    fits = fits and assignment.setdefault(term, value) == value
                if not fits:
                    raise VcblsError(f"{label(output, place)} cannot be {shorten(str(entry))}")
        return assignment


def _value(entry: Any, output: Output, place: int) -> Value:
    try:
        if output.kind == "set":
            return Domain.of(map(operator.index, entry))
        return int(entry) if isinstance(entry, np.bool_) else operator.index(entry)
    except TypeError:
        wanted = "a set of integers" if output.kind == "set" else "an integer"
        got = shorten(repr(entry))
        raise VcblsError(f"{label(output, place)} needs {wanted}, but got {got}") from None


def index_sets(output: Output) -> tuple[range, ...]:
    return tuple(range(lo, hi + 1) for lo, hi in output.index_sets or ())


def shape_of(output: Output) -> tuple[int, ...]:
    return tuple(map(len, index_sets(output)))


def index_at(output: Output, place: int) -> str:
    """The model's index of the entry at a flat, 0-based place, such as `2,3`."""
    index = np.unravel_index(place, shape_of(output))
    return ",".join(str(axis[k]) for axis, k in zip(index_sets(output), index, strict=True))


def label(output: Output, place: int) -> str:
    name = shorten(output.name)
    return f"{name}[{index_at(output, place)}]" if output.index_sets else name


def declaration(output: Output) -> str:
    """The type, as MiniZinc writes it."""
    kind = "var set of int" if output.kind == "set" else f"var {output.kind}"
    ranges = ", ".join(f"{lo}..{hi}" for lo, hi in output.index_sets or ())
    return f"array [{ranges}] of {kind}" if ranges else kind


def python_value(output: Output, values: Sequence[Value]) -> Any:
    """An int, bool or frozenset, or a NumPy array of them."""
    entries = [values[term.index] if isinstance(term, Var) else term for term in output.terms]
    array: Any
    if output.kind == "set":
        array = np.array([frozenset(entry) for entry in entries], object)  # type: ignore[arg-type]
    else:
        array = np.array(entries, bool if output.kind == "bool" else np.int64)
    return array.item() if output.index_sets is None else array.reshape(shape_of(output))
