"""Compiling a kernel in a process of its own, which goes on when the run has ended.

A compilation cannot be resumed, so runs that are shorter than it would never fill the cache.
A lock beside the kernel's file keeps it to one process for each kernel.
"""

from __future__ import annotations

import faulthandler
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from vcbls.xla import cache

_LONGEST_SECONDS = 900
_NICENESS = 5  # on a shared core, that leaves a search three quarters of the time
_started: dict[Path, subprocess.Popen[bytes]] = {}
_starting = threading.Lock()


def start(path: Path, kernel: object, urgent: bool) -> bool:
    """Has a `Kernel` compiled into its file, and says whether that is now under way."""
    if os.environ.get("VCBLS_NO_BACKGROUND") or not sys.executable:
        return False
    with _starting:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if path not in _started and not _locked(path) and os.access(path.parent, os.W_OK):
                _started[path] = _spawn(path, pickle.dumps(kernel), 0 if urgent else _NICENESS)
        except OSError:
            return False
    return running(path)


def running(path: Path) -> bool:
    if path in _started and _started[path].returncode is None:
        return True
    try:
        return _locked(path)
    except OSError:
        return False


def _lock(path: Path, patience: float) -> FileLock:
    return FileLock(path.with_suffix(".lock"), timeout=patience)


def _locked(path: Path) -> bool:
    try:
        with _lock(path, 0):
            return False
    except Timeout:
        return True


def _spawn(path: Path, kernel: bytes, niceness: int) -> subprocess.Popen[bytes]:
    # It shares no stream with the run, so that nobody who reads those waits for it.
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(path), str(niceness)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd=path.parent,
        env=os.environ
        | {
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            "VCBLS_CACHE": str(cache.folder()),
        },
        start_new_session=True,
    )
    assert process.stdin is not None
    threading.Thread(target=process.wait, daemon=True).start()
    with process.stdin:
        process.stdin.write(kernel)
    return process


def _main(path: Path, niceness: int) -> None:
    faulthandler.dump_traceback_later(_LONGEST_SECONDS, exit=True)
    kernel = sys.stdin.buffer.read()
    with suppress(AttributeError, OSError):
        os.nice(niceness)
    # A run that only looks at the lock holds it for an instant.
    with suppress(Timeout), _lock(path, 1):
        pickle.loads(kernel).precompile()


if __name__ == "__main__":
    _main(Path(sys.argv[1]), int(sys.argv[2]))
