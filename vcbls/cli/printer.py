"""Standard output of a run: whole solutions, then the statistics and the closing line."""

from __future__ import annotations

import errno
import os
import select
import stat
import subprocess
import threading
from contextlib import suppress

from vcbls.cli.console import Console
from vcbls.errors import VcblsError

_STDOUT = 1
_FORMATTING_SECONDS = 10.0  # MiniZinc evaluates the model's output item, which may be slow


class Printer:
    """Worker threads hand in solutions; the main thread closes the output between two of them."""

    def __init__(self, console: Console) -> None:
        self.solutions = 0
        self.objective: float | None = None
        self.goals: tuple[float, ...] = ()
        self.broken = False  # nothing more can be written
        self.failure: VcblsError | None = None  # why, unless the reader simply left
        self._console = console
        self._lock = threading.Lock()
        self._closed = False
        self._held = ""
        self._formatter: subprocess.Popen[bytes] | None = None

    def redirect(self, formatter: subprocess.Popen[bytes]) -> None:
        """Sends the output through a MiniZinc process, which prints it in the model's terms."""
        with self._lock:
            if not self._closed:
                self._formatter = formatter

    def solution(
        self, text: str, objective: float | None, goals: tuple[float, ...], *, hold: bool
    ) -> None:
        """Prints a solution, or holds it back until a better one or the end."""
        with self._lock:
            if self._closed:
                return
            self.solutions += 1
            self.objective, self.goals = objective, goals
            if hold:
                self._held = text
            else:
                self._write(text)

    def notice_departure(self) -> None:
        """Sets `broken` if the reader of a pipe has gone, as a `minizinc` that was killed has.

        It sends no signal then, and a search may have nothing more to write for hours.
        """
        if not hasattr(select, "poll"):  # Windows
            return
        with suppress(OSError):
            if stat.S_ISFIFO(os.fstat(_STDOUT).st_mode):
                pipe = select.poll()
                pipe.register(_STDOUT, select.POLLOUT)
                if any(events & (select.POLLERR | select.POLLHUP) for _, events in pipe.poll(0)):
                    self.broken = True

    def close(self) -> None:
        """Takes no more solutions, and prints the one held back."""
        # Set before the wait, or a thread that prints without a pause could keep the lock.
        self._closed = True
        with self._lock:
            self._write(self._held)

    def finish(self, ending: str) -> None:
        self._write(ending)
        formatter = self._formatter
        if formatter and formatter.stdin:
            formatter.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                formatter.wait(_FORMATTING_SECONDS)
            # A negative status is a signal: SIGPIPE, when the reader has left.
            if formatter.returncode is None or formatter.returncode > 0:
                self.failure = VcblsError("MiniZinc could not print the solution")

    def _write(self, text: str) -> None:
        if self.broken or not text:
            return
        pipe = self._formatter and self._formatter.stdin
        data = memoryview(text.encode())
        try:
            with self._console.cleared():
                while data:
                    data = data[os.write(pipe.fileno() if pipe else _STDOUT, data) :]
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows gives the second
                self.failure = VcblsError(f"cannot write the output: {error.strerror}")
            self.broken = True
