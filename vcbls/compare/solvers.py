"""The solvers to run, each with its own flags."""

from __future__ import annotations

import json
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

from vcbls.compare.instances import split_words
from vcbls.errors import VcblsError
from vcbls.minizinc import find_minizinc, write_configuration


@dataclass(frozen=True)
class Solver:
    label: str
    words: tuple[str, ...]  # the solver and its flags, as the user wrote them
    arguments: tuple[str, ...]  # those that select it on MiniZinc's command line


def find_solver(text: str, scratch: Path) -> Solver:
    """Reads `[LABEL=]SOLVER [FLAG...]`. `vcbls` is this installation, registered or not."""
    labelled = re.fullmatch(r"([^\s=]+)=(.*)", text, re.DOTALL)
    try:
        words = split_words(labelled[2] if labelled else text)
    except ValueError as error:
        raise VcblsError(f"solver {text!r}: {error}") from None
    if not words:
        raise VcblsError(f"solver {text!r}: a name is missing")
    name, *flags = words
    label = labelled[1] if labelled else " ".join([Path(name).name.removesuffix(".msc"), *flags])
    if name == "vcbls":
        name = str(write_configuration(scratch, private=True))
    elif name.endswith(".msc"):
        name = str(Path(name).resolve())
    if not is_installed(name):
        raise VcblsError(f"MiniZinc has no solver {words[0]}; `minizinc --solvers` lists them")
    solver = Solver(label, tuple(words), ("--solver", name, *flags))
    if flags and (complaint := _complaint(solver, scratch)):
        raise VcblsError(f"solver {text!r}: {complaint}")
    return solver


def _complaint(solver: Solver, scratch: Path) -> str | None:
    """What is wrong with the flags, found before it fails every run and is recorded with each."""
    command = [find_minizinc(), *solver.arguments]
    # MiniZinc checks the names of flags even without a model. Only a solver checks their values.
    if solver.words[0] == "vcbls":
        empty = scratch / "empty.mzn"
        empty.write_text("solve satisfy;")
        command.append(str(empty))
    answer = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
    said = answer.stderr.decode(errors="replace")
    found = re.search(r"Unrecognized option.*|(?<=^vcbls: ).*--help\)", said, re.MULTILINE)
    return found[0].strip() if found else None


def is_installed(name: str) -> bool:
    answer = subprocess.run([find_minizinc(), "--solver-json", name], capture_output=True)
    try:
        return "id" in json.loads(answer.stdout.decode(errors="replace"), strict=False)
    except ValueError:
        return False
