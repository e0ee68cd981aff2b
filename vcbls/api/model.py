"""Loading a model."""

from __future__ import annotations

import os
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Iterable, Mapping
from enum import EnumType
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vcbls.api.display import Displayed, Table
from vcbls.api.explanation import Explanation
from vcbls.api.names import Names, declaration, index_sets
from vcbls.api.source import Source
from vcbls.errors import VcblsError
from vcbls.flatzinc.syntax import shorten
from vcbls.minizinc.flattening import KEEP_SYMMETRY_BREAKING, FilePath, Request, Workspace, is_model
from vcbls.minizinc.glossary import Glossary
from vcbls.minizinc.loading import ALREADY_FLATTENED, Loaded, load_flatzinc, load_minizinc
from vcbls.model import model as flat

if TYPE_CHECKING:
    from vcbls.api.engine import Engine

_UNTITLED = "model.mzn"


class Model(Displayed):
    """A flattened model, from `load`."""

    def __init__(self, model: flat.Model | Loaded, title: str) -> None:
        loaded = model if isinstance(model, Loaded) else Loaded(model, Glossary(model))
        self._flat, self._glossary, self._title = loaded.model, loaded.glossary, title
        self._names = Names(loaded.model, loaded.declared)
        self._source = Source(loaded.model, self._names, loaded.glossary)
        self._enums: dict[str, tuple[Any, ...]] = dict(loaded.enums.names)
        self._enum_of = loaded.enums.of
        self._label({}, False)

    def _label(self, data: Mapping[str, Any], labelled: bool) -> None:
        """An enum that the data gives as a Python `Enum` has that one's members for values."""
        for enum in self._enums:
            if isinstance(data.get(enum), EnumType):
                self._enums[enum] = tuple(data[enum])
        self._names.labels = {name: self._enums[enum] for name, enum in self._enum_of.items()}
        self._names.labelled = labelled

    @property
    def names(self) -> tuple[str, ...]:
        """The variables and arrays that states and solutions hold."""
        return tuple(self._names.declared)

    @property
    def sense(self) -> flat.Sense:
        """`"satisfy"`, `"minimize"` or `"maximize"`."""
        return self._flat.sense

    @property
    def enums(self) -> dict[str, tuple[Any, ...]]:
        """The values, in order, of each enum that a name has for its values or its indices."""
        return dict(self._enums)

    def index_sets(self, name: str) -> tuple[range, ...]:
        """The model's indices along each axis of an array, which Python counts from 0."""
        return index_sets(self._names.whole(name))

    def explain(self) -> Explanation:
        """What `vcbls explain` prints."""
        with self._glossary.rewording():
            return Explanation(self._source)

    def compile(self, keep: str | Iterable[str] = ()) -> Engine:
        """An engine that scores moves. It can also move the variables named in `keep`."""
        from vcbls.api.engine import Engine

        if self._flat.has_floats:
            raise VcblsError(
                "an engine scores moves in integers, and this model has floats: scale them to "
                "integers, or use solve"
            )
        kept = keep if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]
        with self._glossary.rewording():
            return Engine(self._source, kept)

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
    enum_names: bool = False,
) -> Model:
    """Reads FlatZinc, text or JSON, or flattens a `.mzn` model with the installed MiniZinc.

    `data` maps parameters to their values, or names further `.dzn` and `.json` files.
    The model's `symmetry_breaking_constraint` calls are dropped unless `keep_symmetry_breaking`.
    With `enum_names`, solutions give an enum's values by name, and not as integers.
    """
    files, values = _files_and_values((path, *data_files), data)
    name = Path(path).name
    if is_model(name):
        return _flattened(Request(files, values), name, keep_symmetry_breaking, enum_names)
    if files[1:] or values:
        raise VcblsError(f"data needs a .mzn model, and {name} is none")
    if keep_symmetry_breaking:
        raise VcblsError(ALREADY_FLATTENED)
    return Model(load_flatzinc(os.fspath(path)), name)


def loads(
    text: str,
    *data_files: FilePath,
    data: Mapping[str, Any] | FilePath | Iterable[FilePath] | None = None,
    keep_symmetry_breaking: bool = False,
    enum_names: bool = False,
) -> Model:
    """As `load`, for a MiniZinc model in a string. It can include from the working directory."""
    if not isinstance(text, str):
        raise VcblsError(f"loads needs the text of a model, not a {type(text).__name__}")
    path = Path(tempfile.mkdtemp(prefix="vcbls-")) / _UNTITLED
    try:
        path.write_bytes(text.encode(errors="replace"))
        request = Request(*_files_and_values((path, *data_files), data), ("-I", os.getcwd()))
        model = _flattened(request, _UNTITLED, keep_symmetry_breaking, enum_names)
    except BaseException as error:
        shutil.rmtree(path.parent, ignore_errors=True)
        if isinstance(error, VcblsError):
            raise VcblsError(str(error).replace(str(path), _UNTITLED)) from None
        raise
    # The glossary flattens the model again when a message needs its lines.
    weakref.finalize(model._glossary, shutil.rmtree, path.parent, ignore_errors=True)
    return model


def _files_and_values(
    files: tuple[Any, ...], data: Any
) -> tuple[tuple[FilePath, ...], dict[str, Any] | None]:
    if data is not None and not isinstance(data, Mapping):
        several = isinstance(data, Iterable) and not isinstance(data, str)
        files, data = (*files, *(data if several else [data])), None
    for file in files:
        if not isinstance(file, str | os.PathLike):
            raise VcblsError(f"expected the path of a file, not {shorten(repr(file))}")
    if data is None:
        return files, None
    enums = tuple(value for value in data.values() if isinstance(value, EnumType))

    def by_name(value: Any) -> Any:
        """JSON would give an `IntEnum` or a `StrEnum` by its value, even the model's own."""
        if type(value) in (list, tuple, set, frozenset):
            return type(value)(map(by_name, value))
        return value.name if type(value) in enums else value

    return files, {name: by_name(value) if enums else value for name, value in data.items()}


def _flattened(request: Request, title: str, symmetry_breaking: bool, enum_names: bool) -> Model:
    request = request.adding(*KEEP_SYMMETRY_BREAKING * bool(symmetry_breaking))
    with Workspace() as workspace:
        loaded = load_minizinc(request, workspace, named=True)
    if loaded.flattened and loaded.flattened.warnings:
        warnings.warn(f"MiniZinc: {loaded.flattened.warnings}", stacklevel=3)
    model = Model(loaded, title)
    model._label(request.data or {}, bool(enum_names))
    return model
