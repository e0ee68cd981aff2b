"""The record of one run, and the file of records from which a comparison resumes."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

from vcbls.errors import VcblsError

FORMAT = "vcbls-compare"
VERSION = 1

Status: TypeAlias = Literal[
    "solution", "optimal", "unsatisfiable", "unknown", "not flattened", "crash", "overrun", "wrong"
]
FAULTS: tuple[Status, ...] = ("wrong", "crash", "overrun", "not flattened")
Key: TypeAlias = tuple[str, tuple[str, ...], int, int]


@dataclass
class Run:
    instance: str
    digest: str
    solver: str
    words: list[str]
    seed: int
    milliseconds: int
    sense: str = ""  # satisfy, minimize or maximize; empty if the model was not flattened
    status: Status = "unknown"
    checked: bool = False  # the model accepted the last solution
    detail: str = ""
    flatten_seconds: float = 0
    # (seconds since flattening ended, objective) for each solution; 0 if there is no objective.
    trace: list[tuple[float, float]] = field(default_factory=list)

    @property
    def key(self) -> Key:
        return self.digest, tuple(self.words), self.seed, self.milliseconds

    @property
    def objective(self) -> float | None:
        """That of the last solution. Nothing counts from a run with a wrong answer."""
        return self.trace[-1][1] if self.trace and self.status != "wrong" else None

    @property
    def cost(self) -> float | None:
        """The objective, signed so that less is better."""
        value = self.objective
        return -value if value is not None and self.sense == "maximize" else value


class ResultsFile:
    """JSON lines: a header with the format's version, then a `Run` on each line."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.runs: dict[Key, Run] = {}
        content = path.read_bytes() if path.exists() else b""
        if not content:
            self._append({"format": FORMAT, "version": VERSION})
            return
        header, *lines = content.split(b"\n")
        self._check_header(header)
        for number, line in enumerate(lines[:-1], 2):
            try:
                run = Run(**json.loads(line))
                run.trace = [(seconds, objective) for seconds, objective in run.trace]
                self.runs[run.key] = run
            except (ValueError, TypeError):
                raise VcblsError(f"{path}:{number}: damaged record; delete the line") from None
        if not content.endswith(b"\n"):
            # The last write was cut short. That run is repeated.
            path.write_bytes(b"\n".join([header, *lines[:-1], b""]))

    def add(self, run: Run) -> None:
        self._append(asdict(run))
        self.runs[run.key] = run

    def _append(self, record: dict[str, object]) -> None:
        with self._path.open("ab") as file:
            file.write(json.dumps(record).encode() + b"\n")

    def _check_header(self, line: bytes) -> None:
        try:
            header = json.loads(line)
        except ValueError:
            header = None
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise VcblsError(f"{self._path} is not a results file of `vcbls compare`")
        if header.get("version") != VERSION:
            raise VcblsError(
                f"{self._path} has format version {header.get('version')}, and this vcbls reads "
                f"version {VERSION}; choose another folder with --out"
            )
