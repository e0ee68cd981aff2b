"""Runs the `minizinc` program under a deadline, and reads its stream of JSON messages."""

from __future__ import annotations

import json
import queue
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from typing import IO, Any, Self

from vcbls.minizinc import find_minizinc

_SECONDS_TO_EXIT = 4  # MiniZinc takes up to 2 s to stop its solver
_LONGEST_CAUSE = 300


class Driver:
    """One MiniZinc process. It is stopped at `deadline`, which may be moved, or on leaving."""

    def __init__(self, arguments: Sequence[str], seconds: float) -> None:
        self.deadline = time.monotonic() + seconds
        self.timed_out = False
        self.failure = ""  # why MiniZinc or its solver failed; set once the messages have ended
        self._arguments = arguments
        self._lines: queue.SimpleQueue[tuple[float, bytes] | None] = queue.SimpleQueue()

    def __enter__(self) -> Self:
        self._stderr = tempfile.TemporaryFile()
        command = [find_minizinc(), "--json-stream", "--output-mode", "dzn", "--output-objective"]
        self._child = subprocess.Popen(
            [*command, *self._arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=self._stderr,
        )
        # Only a thread can wait for a pipe with a time limit on every system.
        threading.Thread(target=self._read, args=(self._child.stdout,), daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        # The solver has a process group of its own, so MiniZinc must live to pass the signal on.
        self._child.terminate()
        try:
            self._child.wait(_SECONDS_TO_EXIT)
        except subprocess.TimeoutExpired:
            self._child.kill()
            self._child.wait()
        self._stderr.close()

    def messages(self) -> Iterator[tuple[float, dict[str, Any]]]:
        """Each message, with the `time.monotonic()` of its arrival."""
        errors, failed = [], False
        try:
            while entry := self._lines.get(timeout=self._seconds_left()):
                message = _decode(entry[1])
                if message.get("type") == "error":
                    errors.append(f"{message.get('what', 'error')}: {message.get('message', '')}")
                failed |= message.get("status") == "ERROR"
                yield entry[0], message
            status = self._child.wait(self._seconds_left())
        except (queue.Empty, subprocess.TimeoutExpired):
            self.timed_out = True
            return
        if status or errors or failed:
            self._stderr.seek(0)
            said = " ".join(errors) or self._stderr.read().decode(errors="replace")
            said = " ".join(said.split()) or "failed without a message"
            # The cause tends to come last, after a log or a traceback.
            self.failure = said if len(said) <= _LONGEST_CAUSE else f"...{said[-_LONGEST_CAUSE:]}"

    def _seconds_left(self) -> float:
        left = self.deadline - time.monotonic()
        if left <= 0:  # even with lines waiting: a solver may print without end
            raise queue.Empty
        return left

    def _read(self, pipe: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                self._lines.put((time.monotonic(), line))
        self._lines.put(None)


def _decode(line: bytes) -> dict[str, Any]:
    """MiniZinc also prints blank lines, and passes on some of what a solver prints as it is."""
    try:
        message = json.loads(line.decode(errors="replace"), strict=False)
    except ValueError:
        return {}
    return message if isinstance(message, dict) else {}
