"""The instances to run: a model with its data files."""

from __future__ import annotations

import hashlib
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from vcbls.errors import VcblsError
from vcbls.flatzinc.source import read_text


@dataclass(frozen=True)
class Instance:
    name: str
    files: tuple[Path, ...]  # the model first
    digest: str  # of the files' content, so that a resumed comparison notices an edit


def from_arguments(files: Sequence[Path]) -> list[tuple[Path, ...]]:
    """Each data file is an instance of the model before it. A model with none is one itself."""
    groups: list[list[Path]] = []
    for file in files:
        if file.suffix == ".mzn":
            groups.append([file])
        elif groups:
            groups[-1].append(file)
        else:
            raise VcblsError(f"{file}: name a .mzn model before its data files")
    instances: list[tuple[Path, ...]] = []
    for model, *data in groups:
        instances.extend([(model, file) for file in data] if data else [(model,)])
    return instances


def from_list(listing: Path, root: Path | None) -> list[tuple[Path, ...]]:
    """Each line names the files of one instance, relative to `root` or else to the list."""
    groups = []
    for number, line in enumerate(read_text(str(listing)).splitlines(), 1):
        try:
            names = split_words(line, comments=True)
        except ValueError as error:
            raise VcblsError(f"{listing}:{number}: {error}") from None
        if names and not names[0].endswith(".mzn"):
            raise VcblsError(f"{listing}:{number}: a line must start with a .mzn model")
        if names:
            groups.append(tuple((root or listing.parent) / name for name in names))
    return groups


def split_words(text: str, *, comments: bool = False) -> list[str]:
    """Splits at spaces outside quotes. A backslash is an ordinary character, as Windows needs."""
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.escape, lexer.commenters = True, "", "#" if comments else ""
    return list(lexer)


def name_instances(groups: Sequence[tuple[Path, ...]]) -> list[Instance]:
    """Names each by the stems of its files, numbering those that would share a name."""
    instances: dict[str, Instance] = {}
    for files in dict.fromkeys(tuple(file.resolve() for file in group) for group in groups):
        name = stem = "/".join(file.stem for file in files)
        copies = 1
        while name in instances:
            copies += 1
            name = f"{stem} ({copies})"
        instances[name] = Instance(name, files, _digest(files))
    return list(instances.values())


def _digest(files: Sequence[Path]) -> str:
    digest = hashlib.sha256()
    for file in files:
        try:
            digest.update(hashlib.sha256(file.read_bytes()).digest())
        except OSError as error:
            raise VcblsError(f"cannot read {file}: {error.strerror}") from None
    return digest.hexdigest()[:16]
