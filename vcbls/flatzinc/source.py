"""The text of a file, however it was saved."""

from __future__ import annotations

import codecs
import gzip
import io
import sys
import zlib
from typing import BinaryIO

from vcbls.errors import VcblsError

MAX_FILE_BYTES = 1 << 30
"""The largest input, counted after decompression."""

_BLOCK_BYTES = 1 << 20
_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: str) -> str:
    """Reads a file, or standard input for `-`, unpacking gzip and detecting the encoding."""
    try:
        data = _read_bytes(path)
        if data.startswith(b"\x1f\x8b"):
            data = _read_capped(gzip.GzipFile(fileobj=io.BytesIO(data)), path)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise VcblsError(f"{path}: the gzip data is damaged ({error})") from None
    except OSError as error:
        raise VcblsError(f"{path}: cannot read the file: {error.strerror or error}") from None
    return _decode(data)


def _read_bytes(path: str) -> bytes:
    if path == "-":
        if sys.stdin is None:
            raise VcblsError("standard input is closed")
        return _read_capped(sys.stdin.buffer, path)
    with open(path, "rb") as stream:
        if stream.seekable():
            _check_size(stream.seek(0, io.SEEK_END), path)
            stream.seek(0)
        return _read_capped(stream, path)


def _read_capped(stream: io.BufferedIOBase | BinaryIO, path: str) -> bytes:
    data = io.BytesIO()
    while block := stream.read(_BLOCK_BYTES):
        _check_size(data.tell() + len(block), path)
        data.write(block)
    return data.getvalue()


def _check_size(size: int, path: str) -> None:
    if size > MAX_FILE_BYTES:
        raise VcblsError(f"{path}: the input is larger than the limit of {MAX_FILE_BYTES:,} bytes")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    # FlatZinc begins with ASCII, so a zero byte there is half of a UTF-16 unit.
    if 0 in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", errors="replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Only comments and strings hold other than ASCII: a wrong code page changes no answer.
        return data.decode("cp1252", errors="replace")
