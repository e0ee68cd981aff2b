"""What a compiled program depends on: the source that was traced, and the processor."""

from __future__ import annotations

import ast
import functools
import hashlib
import importlib.util
import platform
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

_ROOT = Path(__file__).parents[2]  # the folder that holds the package
# Of /proc/cpuinfo. Its flags are left out, because an update of Linux adds to them.
_MODEL_FIELDS = ("vendor_id", "cpu family", "model", "model name", "CPU implementer", "CPU part")


def describe(value: Any) -> str:
    """The same text in every process. That of a function covers the source that it can reach."""
    if isinstance(value, FunctionType):
        if "<" in value.__qualname__:
            raise TypeError(f"{value.__qualname__} is not a module-level function")
        return f"{value.__module__}.{value.__qualname__} {of_module(value.__module__)}"
    if isinstance(value, tuple):
        return f"{type(value).__name__}({', '.join(map(describe, value))})"
    if isinstance(value, frozenset):
        return f"{{{', '.join(sorted(map(describe, value)))}}}"
    hash(value)
    if " at 0x" in (text := repr(value)):
        raise TypeError(f"{text} is not described by its repr, so it cannot be a static argument")
    return text


@functools.cache
def of_module(name: str) -> str:
    """A digest of a loaded module, and of all of vcbls that it imports, however indirectly."""
    digests = sorted(_read(source)[0] for source in sources(name))
    return hashlib.sha256(b"".join(digests)).hexdigest()


def sources(name: str) -> set[Path]:
    found, waiting = set(), [Path(sys.modules[name].__file__ or "")]
    while waiting:
        if (source := waiting.pop()) not in found:
            found.add(source)
            waiting += _read(source)[1]
    return found


@functools.cache
def of_processor() -> str:
    """XLA emits code for the very processor, whatever the version of the operating system."""
    features: list[str] = []
    with suppress(AttributeError):  # a virtual machine may hide some of its model's features
        known = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
        features = sorted(name for name, present in known.items() if present)
    return repr((sys.platform, platform.machine(), _model(), features))


def _model() -> str:
    with suppress(OSError, subprocess.SubprocessError):
        if sys.platform == "darwin":
            command = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
            return subprocess.check_output(command, text=True)
        with open("/proc/cpuinfo") as lines:
            fields = (line.partition(":") for line in takewhile(str.strip, lines))  # of one core
            return repr([text.strip() for name, _, text in fields if name.strip() in _MODEL_FIELDS])
    return platform.processor()


@functools.cache
def _read(source: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files of vcbls that it imports."""
    content = source.read_bytes()
    return hashlib.sha256(content).digest(), list(_imported(ast.parse(content), source))


def _imported(node: ast.AST, source: Path) -> Iterator[Path]:
    if isinstance(node, ast.Import):
        yield from filter(None, (_file(alias.name) for alias in node.names))
    elif isinstance(node, ast.ImportFrom):
        module = node.module or ""
        if node.level and source.is_relative_to(_ROOT):
            package = ".".join(source.relative_to(_ROOT).parent.parts)
            module = importlib.util.resolve_name("." * node.level + module, package)
        found = (_file(f"{module}.{alias.name}") or _file(module) for alias in node.names)
        yield from filter(None, found)
    else:
        for child in ast.iter_child_nodes(node):
            if not isinstance(child, ast.expr):  # most nodes are, and none holds an import
                yield from _imported(child, source)


@functools.cache
def _file(module: str) -> Path | None:
    parts = module.split(".")
    if parts[0] != "vcbls":
        return None
    stem = _ROOT.joinpath(*parts)
    # Listing the folder tells `Batch` from batch.py where file names ignore case.
    if not stem.parent.is_dir() or stem.name not in _entries(stem.parent):
        return None
    return next((p for p in (stem.with_suffix(".py"), stem / "__init__.py") if p.is_file()), None)


@functools.cache
def _entries(folder: Path) -> set[str]:
    return {entry.stem for entry in folder.iterdir()}
