"""Loading a model."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vcbls.api.display import Displayed, Table
from vcbls.api.explanation import Explanation
from vcbls.api.names import Names, declaration, index_sets
from vcbls.errors import VcblsError
from vcbls.flatzinc.syntax import shorten
from vcbls.minizinc.flattening import KEEP_SYMMETRY_BREAKING, FilePath, Request, Workspace, is_model
from vcbls.minizinc.glossary import Glossary
from vcbls.minizinc.loading import ALREADY_FLATTENED, Loaded, load_flatzinc, load_minizinc
from vcbls.model import model as flat

if TYPE_CHECKING:
    from vcbls.api.engine import Engine


class Model(Displayed):
    """A flattened model, from `load`."""

    def __init__(self, model: flat.Model | Loaded, title: str) -> None:
        loaded = model if isinstance(model, Loaded) else Loaded(model, Glossary(model))
        self._flat, self._glossary, self._title = loaded.model, loaded.glossary, title
        self._names = Names(loaded.model, loaded.declared)

    @property
    def names(self) -> tuple[str, ...]:
        """The variables and arrays that states and solutions hold."""
        return tuple(self._names.declared)

    @property
    def sense(self) -> flat.Sense:
        """`"satisfy"`, `"minimize"` or `"maximize"`."""
        return self._flat.sense

    def index_sets(self, name: str) -> tuple[range, ...]:
        """The model's indices along each axis of an array, which Python counts from 0."""
        return index_sets(self._names.whole(name))

    def explain(self) -> Explanation:
        """What `vcbls explain` prints."""
        with self._glossary.rewording():
            return Explanation(self._flat, self._names, self._glossary)

    def compile(self, keep: str | Iterable[str] = ()) -> Engine:
        """An engine that scores moves. It can also move the variables named in `keep`."""
        from vcbls.api.engine import Engine

        with self._glossary.rewording():
            return Engine(self._flat, self._names, [keep] if isinstance(keep, str) else keep)

    def _tables(self) -> list[Table]:
        model = self._flat
        size = f"{len(model.variables):,} variables, {len(model.constraints):,} constraints"
        rows = [
            (shorten(name), declaration(output)) for name, output in self._names.declared.items()
        ]
        return [Table(f"{shorten(self._title)}: {model.sense}; {size}", rows)]


def load(
    path: FilePath,
    *data_files: FilePath,
    data: Mapping[str, Any] | FilePath | Iterable[FilePath] | None = None,
    keep_symmetry_breaking: bool = False,
) -> Model:
    """Reads FlatZinc, text or JSON, or flattens a `.mzn` model with the installed MiniZinc.

    `data` maps parameters to their values, or names further `.dzn` and `.json` files.
    The model's `symmetry_breaking_constraint` calls are dropped unless `keep_symmetry_breaking`.
    """
    name, files = Path(path).name, list(data_files)
    if isinstance(data, str | os.PathLike):
        files, data = [*files, data], None
    elif data is not None and not isinstance(data, Mapping):
        files, data = [*files, *data], None
    if not is_model(name):
        if files or data:
            raise VcblsError(f"data needs a .mzn model, and {name} is none")
        if keep_symmetry_breaking:
            raise VcblsError(ALREADY_FLATTENED)
        return Model(load_flatzinc(os.fspath(path)), name)
    request = Request((path, *files), data, KEEP_SYMMETRY_BREAKING * bool(keep_symmetry_breaking))
    with Workspace() as workspace:
        loaded = load_minizinc(request, workspace, named=True)
    if loaded.flattened and loaded.flattened.warnings:
        warnings.warn(f"MiniZinc: {loaded.flattened.warnings}", stacklevel=2)
    return Model(loaded, name)
