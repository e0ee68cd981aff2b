"""Working with the installed MiniZinc: the solver configuration, and flattening models."""

from __future__ import annotations

import glob
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, Self, TypeAlias

from vcbls.errors import VcblsError
from vcbls.flatzinc.source import read_text
from vcbls.resources import data_folder

FilePath: TypeAlias = str | os.PathLike[str]

_STANDARD_FLAGS = ["-a", "-i", "-n", "-f", "-p", "-r", "-s", "-t", "-v"]
_EXTRA_FLAGS = [  # flag, help, type, default
    ["--search", "Search method", "opt:portfolio:tabu", "portfolio"],
    ["--plan", "How a batch of moves is scored", "opt:auto:dense:sparse", "auto"],
    ["--device", "Where the search runs", "opt:auto:cpu:gpu", "auto"],
    ["--iterations", "Stop after this many iterations (0: no limit)", "int", "0"],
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


def solver_configuration() -> dict[str, Any]:
    """The content of the `.msc` file, for this Python environment."""
    return {
        "id": "org.vcbls.vcbls",
        "name": "vcbls",
        "version": metadata.version("vcbls"),
        "description": "Constraint-based local search on batched JAX programs",
        "executable": str(_own_command()),
        "mznlib": str(data_folder("mznlib")),
        "tags": ["cbls", "int"],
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


@dataclass(frozen=True)
class Flattened:
    flatzinc: str
    output_model: str  # the .ozn, which turns FlatZinc solutions into the model's own output
    warnings: str


def flatten(
    model: FilePath,
    data_files: Sequence[FilePath] = (),
    data: Mapping[str, Any] | None = None,
    arguments: Sequence[str] = (),
) -> Flattened:
    """Flattens a model with the vcbls library. The `arguments` go to MiniZinc as they are."""
    with Workspace() as workspace:
        return workspace.flatten([model, *data_files], data, arguments)


class Workspace:
    """Temporary files and MiniZinc processes. Any thread may `close` it, which removes both."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._closed = False
        self._folder: Path | None = None
        self._children: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for child in self._children:
                child.kill()
                child.wait()
            if self._folder:
                shutil.rmtree(self._folder, ignore_errors=True)

    def flatten(
        self,
        files: Sequence[FilePath],
        data: Mapping[str, Any] | None = None,
        arguments: Sequence[str] = (),
    ) -> Flattened:
        """Flattens model and data files, with further parameters from `data`."""
        configuration = write_configuration(self._new_folder(), private=True)
        command = ["--compile", "--solver", str(configuration)]
        originals: dict[str, str] = {}
        for file in map(Path, files):
            readable = self._readable(file)
            originals[str(readable)] = str(file)
            command.append(str(readable))
            if readable.suffix == ".mzn" and readable != file.resolve():
                command += ["-I", str(file.resolve().parent)]
        if data:
            text = json.dumps(dict(data), default=_json_value, ensure_ascii=False)
            command.append(str(self._write("data.json", text)))
            originals[command[-1]] = "data"
        folder = self._new_folder()
        fzn, ozn = folder / "model.fzn", folder / "model.ozn"
        command += [*arguments, "--fzn", str(fzn), "--ozn", str(ozn)]
        child = self._start(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
        messages = child.communicate()[0].decode(errors="replace")
        for readable_name, original in originals.items():
            messages = messages.replace(readable_name, original)
        if child.returncode or not fzn.exists():
            cause = _one_line(messages) or f"it ended with status {child.returncode}"
            raise VcblsError(f"MiniZinc could not flatten the model: {cause}")
        return Flattened(read_text(str(fzn)), read_text(str(ozn)), messages.strip())

    def start_printer(self, flattened: Flattened) -> subprocess.Popen[bytes]:
        """A process that reads FlatZinc solutions and prints them as the model asks."""
        ozn = self._write("model.ozn", flattened.output_model)
        # In a group of its own it survives Ctrl-C, and prints the last solution. It ends with
        # its input, so it cannot outlive us.
        return self._start(
            ["--ozn-file", str(ozn)],
            stdin=subprocess.PIPE,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def _readable(self, file: Path) -> Path:
        """MiniZinc takes only plain UTF-8 with a lower-case extension, so others get a copy."""
        text = read_text(str(file)).replace("\r\n", "\n").replace("\r", "\n")
        name = file.name.lower().removesuffix(".gz")
        if file.is_file() and name.endswith(file.suffix) and text.encode() == file.read_bytes():
            return file.resolve()
        return self._write(f"copy-of-{name}", text)

    def _write(self, name: str, text: str) -> Path:
        with self._lock:
            path = self._new_folder() / name
            path.write_bytes(text.encode())
            return path

    def _new_folder(self) -> Path:
        with self._lock:
            self._check_open()
            self._folder = self._folder or Path(tempfile.mkdtemp(prefix="vcbls-"))
            return Path(tempfile.mkdtemp(dir=self._folder))

    def _start(self, arguments: list[str], **options: Any) -> subprocess.Popen[bytes]:
        with self._lock:
            self._check_open()
            try:
                child = subprocess.Popen([find_minizinc(), *arguments], **options)
            except OSError as error:
                raise VcblsError(f"cannot start MiniZinc: {error.strerror}") from None
            self._children.append(child)
            return child

    def _check_open(self) -> None:
        if self._closed:
            raise VcblsError("MiniZinc was stopped")


def _json_value(value: Any) -> Any:
    """What MiniZinc's JSON has for the Python values that `json` does not know."""
    if isinstance(value, range) and value.step == 1 and value:
        return {"set": [[value[0], value[-1]]]}
    if isinstance(value, set | frozenset | range):
        return {"set": sorted(value)}
    if hasattr(value, "tolist"):  # NumPy and JAX
        return value.tolist()
    raise VcblsError(f"a value of type {type(value).__name__} cannot be MiniZinc data")


def _one_line(messages: str) -> str:
    """MiniZinc's error, less the warnings before it and the source line that it underlines."""
    messages = re.sub(r"(?m)^.*\n\s*\^+ *$", "", messages)
    blocks = re.split(r"\n(?=Warning|Error|[^\n]*:\n+Error)", messages)
    text = " ".join(" ".join(b for b in blocks if not b.lstrip().startswith("Warning")).split())
    return text if len(text) <= 600 else text[:600] + "..."
