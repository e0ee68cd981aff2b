"""Finding MiniZinc, and the solver configuration by which it finds vcbls."""

from __future__ import annotations

import glob
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from vcbls.errors import VcblsError
from vcbls.resources import data_folder

_STANDARD_FLAGS = ["-a", "-i", "-n", "-f", "-p", "-r", "-s", "-t", "-v"]
_EXTRA_FLAGS = [  # flag, help, type, default
    ["--search", "Search method", "opt:portfolio:tabu", "portfolio"],
    ["--plan", "How a batch of moves is scored", "opt:auto:dense:sparse", "auto"],
    ["--device", "Where the search runs", "opt:auto:cpu:gpu", "auto"],
    ["--iterations", "Stop after this many iterations (0: no limit)", "int", "0"],
    ["--cluster", "Search on the workers of this trusted Dask scheduler", "string", ""],
    ["--no-one-way", "Define no variable by a constraint", "bool", "false"],
    ["--no-implicit", "Keep no constraint true by the choice of moves", "bool", "false"],
]
_MAC_BUNDLE = "MiniZinc*.app/Contents/Resources"
_INSTALLED: dict[str, list[tuple[str, ...]]] = {  # a folder, and a pattern below it
    "darwin": [
        ("/Applications", _MAC_BUNDLE),
        ("~/Applications", _MAC_BUNDLE),
        ("/opt/homebrew/bin",),
        ("/usr/local/bin",),
    ],
    "win32": [("${ProgramFiles}", "MiniZinc*"), ("${LOCALAPPDATA}", "Programs", "MiniZinc*")],
    "linux": [
        ("/snap/bin",),
        ("/var/lib/snapd/snap/bin",),
        ("/opt", "[Mm]ini[Zz]inc*/bin"),
        ("~", "[Mm]ini[Zz]inc*/bin"),
    ],
}


def find_minizinc() -> str:
    """The path of the `minizinc` program: on the PATH, or else where an installer put it."""
    path = shutil.which("minizinc")
    path = path or shutil.which("minizinc", path=os.pathsep.join(_installation_folders()))
    if path is None:
        raise VcblsError(
            "MiniZinc is needed for .mzn files, but `minizinc` is not on the PATH: get it from "
            "https://www.minizinc.org, or with `apt install minizinc` or `brew install minizinc`"
        )
    return path


def _installation_folders() -> Iterator[str]:
    """The installers leave the PATH alone, and Jupyter often lacks the one that a shell sets."""
    for pattern in _INSTALLED.get(sys.platform, _INSTALLED["linux"]):
        root, *below = pattern
        root = os.path.expanduser(os.path.expandvars(root))
        found = glob.glob(os.path.join(glob.escape(root), *below))
        # The folders of unpacked bundles hold the version, and the newest comes first.
        yield from sorted(found, key=lambda name: [*map(int, re.findall(r"\d+", name))])[::-1]


@cache
def version(minizinc: str) -> tuple[int, ...]:
    said = subprocess.run([minizinc, "--version"], stdin=subprocess.DEVNULL, capture_output=True)
    found = re.search(rb"version (\d+)\.(\d+)", said.stdout)
    return tuple(map(int, found.groups())) if found else ()


def solver_configuration() -> dict[str, Any]:
    """The content of the `.msc` file, for this Python environment."""
    return {
        "id": "org.vcbls.vcbls",
        "name": "vcbls",
        "version": metadata.version("vcbls"),
        "description": "Constraint-based local search on batched JAX programs",
        "executable": str(_own_command()),
        "mznlib": str(data_folder("mznlib")),
        "tags": ["cbls", "int", "float"],
        "stdFlags": _STANDARD_FLAGS,
        "extraFlags": _EXTRA_FLAGS,
    }


def _own_command() -> Path:
    """The `vcbls` script of this environment.

    `python -m vcbls` will not do: MiniZinc follows symbolic links, and so would start the Python
    that a virtual environment was made from.
    """
    for file in metadata.files("vcbls") or ():
        if file.name in ("vcbls", "vcbls.exe"):
            return Path(str(file.locate())).resolve()
    return Path(sysconfig.get_path("scripts"), "vcbls")


def user_solver_folder() -> Path:
    """The folder of this user's in which MiniZinc looks for solver configurations."""
    if os.name == "nt" and "APPDATA" in os.environ:
        return Path(os.environ["APPDATA"], "MiniZinc", "solvers")
    return Path.home() / ".minizinc" / "solvers"


def write_configuration(folder: Path, *, private: bool = False) -> Path:
    """Writes `vcbls.msc`. A `private` one is not for registering, but for naming by its path."""
    path, configuration = folder / "vcbls.msc", solver_configuration()
    if private:
        # MiniZinc 2.6 ignores the file if a registered solver has the same id and version.
        configuration["id"] += "-private"
    # MiniZinc reads UTF-8, but no \u escapes.
    text = json.dumps(configuration, indent=2, ensure_ascii=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(text + "\n", encoding="utf-8")
    except OSError as error:
        raise VcblsError(f"cannot write {path}: {error.strerror}") from None
    return path
