"""Loading a model."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vcbls import flatzinc
from vcbls.api.display import Displayed, Table
from vcbls.api.explanation import Explanation
from vcbls.api.names import Names, declaration, index_sets
from vcbls.errors import VcblsError
from vcbls.flatzinc import model as flat
from vcbls.flatzinc.syntax import shorten
from vcbls.minizinc import FilePath, flatten

if TYPE_CHECKING:
    from vcbls.api.engine import Engine


class Model(Displayed):
    """A flattened model, from `load`."""

    def __init__(self, model: flat.Model, title: str) -> None:
        self._flat, self._title, self._names = model, title, Names(model)

    @property
    def names(self) -> tuple[str, ...]:
        """The variables and arrays that states and solutions hold."""
        return tuple(self._names)

    @property
    def sense(self) -> flat.Sense:
        """`"satisfy"`, `"minimize"` or `"maximize"`."""
        return self._flat.sense

    def index_sets(self, name: str) -> tuple[range, ...]:
        """The model's indices along each axis of an array, which Python counts from 0."""
        return index_sets(self._names[name])

    def explain(self) -> Explanation:
        """What `vcbls explain` prints."""
        return Explanation(self._flat)

    def compile(self, keep: str | Iterable[str] = ()) -> Engine:
        """An engine that scores moves. It can also move the variables named in `keep`."""
        from vcbls.api.engine import Engine

        return Engine(self._flat, self._names, [keep] if isinstance(keep, str) else keep)

    def _tables(self) -> list[Table]:
        model = self._flat
        size = f"{len(model.variables):,} variables, {len(model.constraints):,} constraints"
        rows = [(shorten(name), declaration(output)) for name, output in self._names.items()]
        return [Table(f"{shorten(self._title)}: {model.sense}; {size}", rows)]


def load(
    path: FilePath,
    *data_files: FilePath,
    data: Mapping[str, Any] | FilePath | Iterable[FilePath] | None = None,
) -> Model:
    """Reads FlatZinc, text or JSON, or flattens a `.mzn` model with the installed MiniZinc.

    `data` maps parameters to their values, or names further `.dzn` and `.json` files.
    """
    name, files = Path(path).name, list(data_files)
    if isinstance(data, str | os.PathLike):
        files, data = [*files, data], None
    elif data is not None and not isinstance(data, Mapping):
        files, data = [*files, *data], None
    if not name.lower().removesuffix(".gz").endswith(".mzn"):
        if files or data:
            raise VcblsError(f"data needs a .mzn model, and {name} is none")
        return Model(flatzinc.read(path), name)
    # In this mode the names do not depend on what the model's output item shows.
    flattened = flatten(path, files, data, ["--output-mode", "dzn"])
    if flattened.warnings:
        warnings.warn(f"MiniZinc: {flattened.warnings}", stacklevel=2)
    return Model(flatzinc.parse(flattened.flatzinc, f"the FlatZinc of {name}"), name)
