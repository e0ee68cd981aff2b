"""Where the items of a FlatZinc text come from, by the paths that `--keep-paths` adds to them.

A path lists frames, outermost first: `FILE|LINE|COLUMN|LINE|COLUMN|WHAT;`. Paths double the time to
flatten, so vcbls asks for them only when it has something to say, in a second flattening.
"""

from __future__ import annotations

import re
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, TypeAlias

from vcbls.errors import VcblsError
from vcbls.minizinc.declarations import bounds_of, declared_types
from vcbls.minizinc.flattening import ADDITION, COPY_PREFIX, Request, Workspace, is_model

_FRAME = re.compile(r"([^|;]*)\|(\d+)\|\d+\|\d+\|\d+\|([^;]*);")
_PATH = re.compile(r'mzn_path\("(.*?)"\)')
_VARIABLE = re.compile(r"var [^:]*: (\w+)")
_ENTRY = re.compile(r"[^;]*\|id\|([^;]+);[^;]*\|il\|(\d+);")
_LIBRARY = re.compile(rf"[/\\](?:minizinc[/\\]+std|mznlib)[/\\]|{ADDITION}$")
_MARK = "vcbls index sets"
_SAMPLED = 500  # lines

Outline: TypeAlias = tuple[int, list[set[str]]]


class Place(NamedTuple):
    line: str  # such as `tour.mzn:12`
    generators: str  # such as `i=3, j=5`, or empty


class Places:
    def __init__(self, text: str = "") -> None:
        self._text = text
        self.index_sets: dict[str, list[range]] = {}  # of the model's arrays, where known
        self.originals: dict[str, str] = {}  # the user's names for the files that were copied

    def __bool__(self) -> bool:
        return bool(self._text)

    def of_line(self, line: int) -> Place | None:
        """The innermost place in the user's files of the item on a line of the FlatZinc."""
        place, generators = "", []
        for file, number, what in _FRAME.findall(self._path(line)):
            if file and number != "0" and not _LIBRARY.search(file):
                name = re.split(r"[/\\]", file)[-1]
                place = f"{self.originals.get(name, name)}:{number}"
                if re.fullmatch(r"[A-Za-z]\w*=-?\d+", what):
                    generators.append(what)
        return Place(place, ", ".join(generators)) if place else None

    def of_variable(self, name: str) -> Place | None:
        return self.of_line(self._declarations.get(name, 0))

    def entry(self, name: str) -> tuple[str, int] | None:
        """The array that declares a variable, and the variable's place in it, from 1."""
        found = _ENTRY.match(self._path(self._declarations.get(name, 0)))
        return (found[1].strip("'"), int(found[2]) + 1) if found else None

    def label(self, array: str, place: int) -> str:
        """An entry by the model's own index, if that is known."""
        if axes := self.index_sets.get(array):
            index, rest = [], place - 1
            for axis in reversed(axes):
                rest, offset = divmod(rest, len(axis) or 1)
                index.append(str(axis.start + offset))
            return f"{array}[{','.join(reversed(index))}]"
        return f"array1d({array})[{place}]"

    def _path(self, line: int) -> str:
        found = _PATH.search(self._lines[line - 1]) if 0 < line <= len(self._lines) else None
        return found[1] if found else ""

    @cached_property
    def _lines(self) -> list[str]:
        return self._text.split("\n")

    @cached_property
    def _declarations(self) -> dict[str, int]:
        found = map(_VARIABLE.match, self._lines)
        return {match[1]: line for line, match in enumerate(found, 1) if match}


def outline(text: str) -> Outline:
    """A sample by which to tell that two flattenings have the same constraints on the same lines.

    MiniZinc does not always repeat itself, not even in the order of a clause's literals.
    """
    lines = text.split("\n")
    sample = (
        line for line in lines[:: 1 + len(lines) // _SAMPLED] if line.startswith("constraint")
    )
    return len(lines), [set(re.findall(r"\w+", line.partition("::")[0])) for line in sample]


def look_up(request: Request, addition: str, first: Outline, workspace: Workspace) -> Places:
    """Flattens again, with paths. They count only if the result is like the `first`."""
    with suppress(VcblsError):
        for name, type_ in declared_types(request, workspace).items():
            if "dim" in type_ and type_["type"] in ("int", "bool", "float"):
                ends = ", ".join(bounds_of(f"'{name}'", type_["dim"]))
                addition += f'\nconstraint trace("{_MARK} " ++ show([{ends}]) ++ " {name}\\n");'
    with suppress(VcblsError):
        flattened = workspace.flatten(request.adding("--keep-paths"), addition)
        if outline(flattened.flatzinc) == first:
            places = Places(flattened.flatzinc)
            for listed, name in re.findall(rf"{_MARK} \[(.*?)\] (.*)", flattened.warnings):
                bounds = [int(bound) for bound in listed.split(",")]
                pairs = zip(bounds[::2], bounds[1::2], strict=True)
                places.index_sets[name.strip()] = [range(lo, hi + 1) for lo, hi in pairs]
            for name in (Path(file).name for file in request.files if is_model(file)):
                places.originals[COPY_PREFIX + name.lower().removesuffix(".gz")] = name
            return places
    return Places()
