"""The model that a command line names: one FlatZinc file, or a MiniZinc model and its data."""

from __future__ import annotations

import argparse

from vcbls.errors import VcblsError
from vcbls.minizinc.flattening import KEEP_SYMMETRY_BREAKING, Request, Workspace
from vcbls.minizinc.loading import ALREADY_FLATTENED, Loaded, load_flatzinc, load_minizinc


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
    parser.add_argument(
        "--keep-symmetry-breaking",
        action="store_true",
        help="keep the symmetry_breaking_constraint calls of a .mzn model",
    )


def is_minizinc(arguments: argparse.Namespace) -> bool:
    return any(_has_extension(file, ".mzn") for file in arguments.files)


def load(arguments: argparse.Namespace, workspace: Workspace, *, named: bool = False) -> Loaded:
    """`named` is as for `load_minizinc`."""
    files = arguments.files
    if not is_minizinc(arguments):
        if arguments.assignments or any(_has_extension(file, ".dzn") for file in files):
            raise VcblsError("data needs a .mzn model, and none was given")
        if len(files) > 1:
            raise VcblsError(f"expected one FlatZinc file, but got {len(files)} files")
        if arguments.keep_symmetry_breaking:
            raise VcblsError(ALREADY_FLATTENED)
        return load_flatzinc(files[0])
    for file in files:
        if not _has_extension(file, ".mzn", ".dzn", ".json"):
            raise VcblsError(f"{file}: only .dzn and .json files can go with a .mzn model")
    assignments = [word for data in arguments.assignments for word in ("-D", data)]
    request = Request(tuple(files), None, tuple(assignments))
    if arguments.keep_symmetry_breaking:
        request = request.adding(*KEEP_SYMMETRY_BREAKING)
    return load_minizinc(request, workspace, named=named)


def _has_extension(file: str, *extensions: str) -> bool:
    return file.lower().removesuffix(".gz").endswith(extensions)
