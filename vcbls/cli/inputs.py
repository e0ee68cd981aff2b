"""The model that a command line names: one FlatZinc file, or a MiniZinc model and its data."""

from __future__ import annotations

import argparse
from typing import NamedTuple

from vcbls.errors import VcblsError
from vcbls.flatzinc import parse, read
from vcbls.flatzinc.model import Model
from vcbls.minizinc import Flattened, Workspace


class Loaded(NamedTuple):
    model: Model
    flattened: Flattened | None  # None if the input was FlatZinc


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a FlatZinc file (- for standard input), or a .mzn model and its .dzn or .json data",
    )
    parser.add_argument(
        "-D",
        dest="assignments",
        action="append",
        default=[],
        metavar="DATA",
        help="data for a .mzn model, such as -D n=8",
    )


def is_minizinc(arguments: argparse.Namespace) -> bool:
    return any(_has_extension(file, ".mzn") for file in arguments.files)


def load(arguments: argparse.Namespace, workspace: Workspace) -> Loaded:
    files = arguments.files
    if not is_minizinc(arguments):
        if arguments.assignments or any(_has_extension(file, ".dzn") for file in files):
            raise VcblsError("data needs a .mzn model, and none was given")
        if len(files) > 1:
            raise VcblsError(f"expected one FlatZinc file, but got {len(files)} files")
        return Loaded(read(files[0]), None)
    for file in files:
        if not _has_extension(file, ".mzn", ".dzn", ".json"):
            raise VcblsError(f"{file}: only .dzn and .json files can go with a .mzn model")
    assignments = [word for data in arguments.assignments for word in ("-D", data)]
    flattened = workspace.flatten(files, arguments=assignments)
    model = next(file for file in files if _has_extension(file, ".mzn"))
    return Loaded(parse(flattened.flatzinc, f"the FlatZinc of {model}"), flattened)


def _has_extension(file: str, *extensions: str) -> bool:
    return file.lower().removesuffix(".gz").endswith(extensions)
