"""Flattening models with the installed MiniZinc."""

from __future__ import annotations

import json
import os
import re
import shutil
import subprocess
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, EnumType
from pathlib import Path
from typing import Any, Self, TypeAlias, cast

from vcbls.errors import VcblsError
from vcbls.flatzinc.source import read_text
from vcbls.minizinc.installation import find_minizinc, write_configuration

FilePath: TypeAlias = str | os.PathLike[str]


ADDITION = "added-by-vcbls.mzn"
COPY_PREFIX = "copy-of-"
KEEP_SYMMETRY_BREAKING = ("-D", "mzn_ignore_symmetry_breaking_constraints=false")


@dataclass(frozen=True)
class Request:
    """What to flatten."""

    files: tuple[FilePath, ...]  # models and data
    data: Mapping[str, Any] | None = None  # further parameters
    arguments: tuple[str, ...] = ()  # these go to MiniZinc as they are

    def adding(self, *arguments: str) -> Request:
        return Request(self.files, self.data, self.arguments + arguments)


@dataclass(frozen=True)
class Flattened:
    flatzinc: str
    output_model: str  # the .ozn, which turns FlatZinc solutions into the model's own output
    warnings: str
    seconds: float


def flatten(
    model: FilePath,
    data_files: Sequence[FilePath] = (),
    data: Mapping[str, Any] | None = None,
    arguments: Sequence[str] = (),
) -> Flattened:
    """Flattens a model with the vcbls library. The `arguments` go to MiniZinc as they are."""
    with Workspace() as workspace:
        return workspace.flatten(Request((model, *data_files), data, tuple(arguments)))


def is_model(file: FilePath) -> bool:
    return os.fspath(file).lower().removesuffix(".gz").endswith(".mzn")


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

    def flatten(self, request: Request, addition: str = "") -> Flattened:
        """Flattens a model, with the MiniZinc items of `addition` after its own."""
        folder, began = self._new_folder(), time.monotonic()
        fzn, ozn = folder / "model.fzn", folder / "model.ozn"
        arguments = ["--compile", "--fzn", str(fzn), "--ozn", str(ozn)]
        if "--keep-paths" in request.arguments:  # it also writes a table, by default by the model
            arguments += ["--output-paths-to-file", str(folder / "model.paths")]
        if addition:
            arguments.append(str(self._write(ADDITION, addition)))
        messages = self._run(request, arguments, subprocess.STDOUT)
        if not fzn.exists():
            raise _failure(messages)
        seconds = time.monotonic() - began
        return Flattened(read_text(str(fzn)), read_text(str(ozn)), messages.strip(), seconds)

    def inquire(self, request: Request, flag: str) -> Any:
        """MiniZinc's answer, in JSON, to a flag that only checks types."""
        # Data may be slow to read, and is needed only if the model uses names that it declares.
        models = tuple(file for file in request.files if is_model(file))
        for attempt in (Request(models), request):
            with suppress(VcblsError, ValueError):
                return json.loads(self._run(attempt, [flag], subprocess.DEVNULL), strict=False)
        raise _failure(self._run(request, [flag], subprocess.STDOUT))

    def _run(self, request: Request, arguments: list[str], stderr: int) -> str:
        """Runs MiniZinc to its end. Returns what it said, with the user's names for the files."""
        command = ["--solver", str(write_configuration(self._new_folder(), private=True))]
        originals: dict[str, str] = {}
        for file in map(Path, request.files):
            readable = self._readable(file)
            originals[str(readable)] = str(file)
            command.append(str(readable))
            if readable.suffix == ".mzn" and readable != file.resolve():
                command += ["-I", str(file.resolve().parent)]
        if request.data:
            text = json.dumps(dict(request.data), default=_json_value, ensure_ascii=False)
            command.append(str(self._write("data.json", text)))
            originals[command[-1]] = "data"
        command += [*request.arguments, *arguments]
        child = self._start(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=stderr
        )
        messages = child.communicate()[0].decode(errors="replace")
        if stderr == subprocess.STDOUT:
            for readable_name, original in originals.items():
                messages = messages.replace(readable_name, original)
        if child.returncode:
            raise _failure(messages, child.returncode)
        return messages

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
        return self._write(COPY_PREFIX + name, text)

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
    if isinstance(value, EnumType):
        return [member.name for member in cast("type[Enum]", value)]
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, range) and value.step == 1 and value:
        return {"set": [[value[0], value[-1]]]}
    if isinstance(value, set | frozenset | range):
        return {
            "set": sorted(x if isinstance(x, int | float | str) else _json_value(x) for x in value)
        }
    if hasattr(value, "tolist"):  # NumPy and JAX
        return value.tolist()
    raise VcblsError(f"a value of type {type(value).__name__} cannot be MiniZinc data")


def _failure(messages: str, status: int = 0) -> VcblsError:
    cause = _one_line(messages) or f"it ended with status {status}"
    return VcblsError(f"MiniZinc could not flatten the model: {cause}")


def _one_line(messages: str) -> str:
    """MiniZinc's error, less the warnings before it and the source line that it underlines."""
    messages = re.sub(r"(?m)^.*\n\s*\^+ *$", "", messages)
    blocks = re.split(r"\n(?=Warning|Error|[^\n]*:\n+Error)", messages)
    text = " ".join(" ".join(b for b in blocks if not b.lstrip().startswith("Warning")).split())
    return text if len(text) <= 600 else text[:600] + "..."
