"""From a user's files to a model, with what is known of its names."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from vcbls.errors import VcblsError
from vcbls.flatzinc import parse
from vcbls.flatzinc.source import read_text
from vcbls.flatzinc.syntax import ItemError
from vcbls.minizinc.declarations import Declared, Enums, Views, variable_types
from vcbls.minizinc.flattening import Flattened, Request, Workspace, is_model
from vcbls.minizinc.glossary import QUICK, Glossary
from vcbls.minizinc.places import Places, look_up, outline
from vcbls.model.model import INTRODUCED, Model

ALREADY_FLATTENED = (
    "only flattening can keep symmetry breaking: give vcbls the .mzn model, or give minizinc "
    "-D mzn_ignore_symmetry_breaking_constraints=false"
)

_TEMPORARY = re.compile(r"mznfile\w+\.fzn|mzn\w{1,4}\.tmp\.fzn")  # as `minizinc --solver` passes
_UNNAMED = rf"{INTRODUCED}\d+_"
# How the output model of MiniZinc 2.10 gives an array its name and its index sets back.
_RESHAPED = re.compile(rf"(?m): (\w+|'.*') = array\dd\(([-\d.,]+),({_UNNAMED})\);$")


class Loaded(NamedTuple):
    model: Model
    glossary: Glossary
    flattened: Flattened | None = None  # None if the input was FlatZinc
    declared: list[Declared] | None = None  # if asked for
    enums: Enums = Enums()  # likewise


def load_flatzinc(file: str) -> Loaded:
    text = read_text(file)
    generated = bool(_TEMPORARY.fullmatch(os.path.basename(file)))
    origin = "standard input" if file == "-" else "the FlatZinc" if generated else file
    try:
        model = parse(text, origin)
    except ItemError as error:
        places = Places(text if "mzn_path(" in text else "")
        raise _reworded(error, text, places, "" if generated else None) from None
    return Loaded(model, Glossary(model, generated=generated))


def load_minizinc(request: Request, workspace: Workspace, *, named: bool) -> Loaded:
    """If `named`, the result has `declared`, and is of no use for printing the model's output."""
    if not named:
        return _load(request, workspace, None)
    printed, others = variable_types(request, workspace)
    # In this mode the FlatZinc does not depend on what the model's output item shows.
    request = request.adding("--output-mode", "dzn")
    # Floats that only the output needs must not cost an integer model its engine and its proofs.
    whole = {name: type_ for name, type_ in others.items() if type_["type"] != "float"}
    fullest = None
    for extra in (others, whole) if others != whole else (others,):
        # MiniZinc may be unable to flatten one that only the output needs.
        with suppress(VcblsError):
            if extra:
                loaded = _load(request, workspace, Views({**printed, **extra}), final=False)
                if not loaded.model.has_floats:
                    return loaded
                fullest = fullest or loaded
    plain = _load(request, workspace, Views(printed))
    return fullest if fullest and plain.model.has_floats else plain


def _load(
    request: Request, workspace: Workspace, views: Views | None, final: bool = True
) -> Loaded:
    addition = views.addition if views else ""
    flattened = workspace.flatten(request, addition)
    text, title = flattened.flatzinc, Path(next(filter(is_model, request.files))).name
    # By the time of the lookup, the caller may have changed the data or the working directory.
    files = tuple(map(os.path.abspath, request.files))
    again = replace(request, files=files, data=request.data and deepcopy(dict(request.data)))
    lookup = partial(look_up, again, addition, outline(text))
    seconds = 3 * flattened.seconds
    try:
        model = parse(text, f"the FlatZinc of {title}")
    except ItemError as error:
        places = lookup(workspace) if final and seconds <= QUICK else Places()
        raise _reworded(error, text, places, title) from None
    declared, enums = None, Enums()
    if views:
        declared, (enums, warnings) = views.read(model), views.enums(flattened.warnings)
        flattened = replace(flattened, warnings=warnings)
    _label_reshaped(model, flattened.output_model)
    glossary = Glossary(model, generated=True)
    glossary.offer(lookup, seconds)
    return Loaded(model, glossary, flattened, declared, enums)


def _label_reshaped(model: Model, output_model: str) -> None:
    outputs = {output.name: output for output in model.outputs}
    for name, ranges, flat in _RESHAPED.findall(output_model):
        index_sets = tuple((int(a), int(b)) for a, b in re.findall(r"(-?\d+)\.\.(-?\d+)", ranges))
        if flat in outputs and not name.startswith(INTRODUCED):
            replace(outputs[flat], name=name.strip("'"), index_sets=index_sets).label_entries()


def _reworded(error: ItemError, text: str, places: Places, title: str | None) -> VcblsError:
    """The reader's error in the model's terms.

    `title` names the model: empty if that is unknown, and None if the FlatZinc is the user's own.
    """

    def better(unnamed: re.Match[str]) -> str:
        if entry := places.entry(unnamed[0]):
            return places.label(*entry)
        # Reading stopped before the array that names it.
        for array, entries in re.findall(r"(?m)^array [^:]*: (\w+)[^=]*= (\[.*)", text):
            if not array.startswith(INTRODUCED) and unnamed[0] in entries:
                return f"an entry of {array}"
        return unnamed[0] if title is None else "the value of an expression"

    cause = re.sub(_UNNAMED, better, error.cause)
    place = places.of_line(error.line)
    if not place and title is None:
        return VcblsError(str(error).removesuffix(error.cause) + cause)
    if where := place.line if place else title:
        return VcblsError(f"{where}: {cause}")
    return VcblsError(f"{cause} (minizinc --keep-paths shows where)")
