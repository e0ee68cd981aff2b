"""From a file or a string to a `Model`, in either FlatZinc format."""

from __future__ import annotations

import gc
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from vcbls.flatzinc.source import read_text
from vcbls.flatzinc.syntax import STRING
from vcbls.model.model import Model

_PATH = re.compile(rf":: mzn_path\({STRING}\)")


def read(path: str | os.PathLike[str]) -> Model:
    """Reads a FlatZinc file, or standard input for `-`. The content decides the format."""
    name = os.fspath(path)
    return parse(read_text(name), "standard input" if name == "-" else name)


def parse(text: str, origin: str = "FlatZinc") -> Model:
    """Parses FlatZinc text or JSON. Errors name the `origin`."""
    # The signatures bring in every family of constraints, and NumPy. `--help` needs none of it.
    from vcbls.flatzinc.json_format import parse_json
    from vcbls.flatzinc.text_format import parse_text

    text = text.removeprefix("\ufeff")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    with _collector_paused():
        if re.match(r'\s*\{\s*(?:["}]|\Z)', text):
            model = parse_json(text, origin)
        elif "mzn_path(" in text:
            # Paths are most of such a file, and would send every item to the slow parser.
            model = parse_text(_PATH.sub("", text), origin)
            model.with_paths = text
        else:
            model = parse_text(text, origin)
    return model


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Parsing makes millions of objects and no garbage, so collecting would only cost time."""
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():
            # This moves them to the oldest generation without the long pause of visiting them.
            gc.freeze()
            gc.unfreeze()
        gc.enable()
