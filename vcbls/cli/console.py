"""Standard error: messages, failures, and the live status line."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from vcbls.errors import VcblsError


def report_failure(error: BaseException, *, verbose: bool) -> None:
    """Prints one line, and under `-v` the traceback of an error that is not the input's fault."""
    if isinstance(error, VcblsError):
        message = str(error)
    elif isinstance(error, MemoryError):
        message = "out of memory"
    else:
        cause = str(error).strip().partition("\n")[0][:300]
        message = f"internal error: {type(error).__name__}: {cause}"
        if verbose:
            import traceback

            _write("".join(traceback.format_exception(error)))
        else:
            message += " (-v shows where)"
    _write(f"vcbls: {message}\n")


class Console:
    """Keeps one status line at the foot of a terminal. In a pipe or a file there is none."""

    def __init__(self) -> None:
        self.live = sys.stderr is not None and sys.stderr.isatty()
        self._lock = threading.RLock()
        self._width = 0  # of the status line now shown

    def say(self, message: str) -> None:
        with self.cleared():
            _write(message + "\n")

    def show_status(self, text: str) -> None:
        # The thread that keeps the deadline calls this, so it must not wait for another.
        if self._lock.acquire(blocking=False):
            with suppress(OSError):
                text = text[: (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1]
            _write("\r" + text.ljust(self._width))
            self._width = len(text)
            self._lock.release()

    @contextmanager
    def cleared(self) -> Iterator[None]:
        """Takes the status line away while something else is printed."""
        with self._lock:
            if self._width:
                _write("\r" + " " * self._width + "\r")
                self._width = 0
            yield


def _write(text: str) -> None:
    if sys.stderr is not None:
        with suppress(OSError):  # losing the log is no reason to lose the solution
            sys.stderr.write(text)
            sys.stderr.flush()
