"""The folder of compiled kernels. Whatever is wrong with it costs only the time to compile.

JAX's own persistent cache is keyed on the lowered program, so a hit would still pay for tracing,
and it is a setting of the whole process.
"""

from __future__ import annotations

import hashlib
import os
import shutil
import time
import uuid
from contextlib import suppress
from pathlib import Path

import platformdirs

FORMAT = 3
"""Part of each key. A file is the SHA-256 of its content, and then the content."""

SHELF_BYTES = 256 << 20
_ABANDONED_SECONDS = 3600  # a draft or a lock as old as this belongs to no living process


def folder() -> Path:
    chosen = os.environ.get("VCBLS_CACHE") or platformdirs.user_cache_dir("vcbls")
    return Path(chosen).expanduser().absolute()


def path_for(key: str, lasting: bool) -> Path:
    """Lasting kernels have a shelf of their own, so that no number of others can evict them."""
    name = hashlib.sha256(f"{FORMAT} {key}".encode()).hexdigest()[:32]
    return (folder() / "lasting" if lasting else folder()) / f"{name}.kernel"


def read(path: Path) -> bytes | None:
    """The content, unless the file is missing, unreadable or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    if stored[:32] != hashlib.sha256(stored[32:]).digest():
        return None
    with suppress(OSError):
        os.utime(path)  # eviction goes by the last use
    return stored[32:]


def write(path: Path, content: bytes) -> None:
    """Replaces whatever is there, at once or not at all. Raises `OSError`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{uuid.uuid4().hex}.draft")
    try:
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        if path.is_dir():
            shutil.rmtree(path)
        os.replace(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()
    _evict(path.parent)


def _evict(shelf: Path) -> None:
    kernels, long_ago = [], time.time() - _ABANDONED_SECONDS
    for path in filter(_is_ours, shelf.iterdir()):
        with suppress(OSError):  # another process may be doing the same
            status = path.stat()
            if path.suffix == ".kernel":
                kernels.append((status.st_mtime, status.st_size, path))
            elif path.suffix in (".draft", ".lock") and status.st_mtime < long_ago:
                path.unlink()
    total = 0
    for _, size, path in sorted(kernels, reverse=True):
        if total > SHELF_BYTES:
            with suppress(OSError):
                path.unlink()
        total += size


def _is_ours(path: Path) -> bool:
    """`VCBLS_CACHE` may name a folder that holds other files too."""
    return len(path.stem) == 32 and set(path.stem) <= set("0123456789abcdef")
