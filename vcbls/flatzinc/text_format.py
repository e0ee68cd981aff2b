"""FlatZinc text: each item goes to the fast path or to the grammar, and errors get their place."""

from __future__ import annotations

import re

from vcbls.flatzinc.builder import Builder
from vcbls.flatzinc.fast_path import FastPath
from vcbls.flatzinc.syntax import MAX_NESTING, STRING, Fault, ItemError
from vcbls.model.model import Model

_COMMENT = r"%[^\n]*|/\*[\s\S]*?\*/"
_BLANK = re.compile(rf"[ \t\n\f]+|{_COMMENT}")
# The first branch bounds the time of one call, for the sake of a thread that keeps a deadline.
_LANDMARK = re.compile(rf'[^][();"%/]{{1,65536}}|{STRING}|{_COMMENT}|.')


def parse_text(text: str, origin: str, *, fast: bool = True) -> Model:
    builder = Builder()
    fast_path = FastPath(builder)
    position, line = 0, 1
    while True:
        start = position
        while blank := _BLANK.match(text, start):
            start = blank.end()
        line += text.count("\n", position, start)
        if start == len(text):
            if not builder.solved:
                raise _error(text, origin, start, "unexpected end of file: there is no solve item")
            fast_path.release()
            return builder.model
        if builder.solved:
            raise _error(text, origin, start, "nothing may follow the solve item")
        position = fast_path.advance(text, start, line) if fast else start
        if position == start:
            position = _take_item(text, origin, start, line, builder)
        line += text.count("\n", start, position)


def _take_item(text: str, origin: str, start: int, line: int, builder: Builder) -> int:
    """Parses the item at `start` with the grammar, and returns its end."""
    end = _item_end(text, origin, start)
    # Importing Lark and building its tables takes longer than reading most models.
    from vcbls.flatzinc.grammar import SyntaxFault, parse_item

    item = text[start:end]
    try:
        parse_item(item)(builder, line)
    except SyntaxFault as fault:
        raise _error(text, origin, start + fault.offset, str(fault)) from None
    except Fault as fault:
        token = re.search(rf"(?<!\w){re.escape(fault.token[:100])}(?!\w)", item)
        offset = token.start() if token else max(0, item.find(fault.token))
        raise _error(text, origin, start + offset, str(fault)) from None
    return end


def _item_end(text: str, origin: str, start: int) -> int:
    depth = 0
    for landmark in _LANDMARK.finditer(text, start):
        mark = landmark[0]
        if mark in (";", '"', "/"):  # the last two open a string or a comment that never ends
            return landmark.end()
        depth += (mark in ("(", "[")) - (mark in (")", "]"))
        if depth > MAX_NESTING:
            message = f"brackets are nested deeper than the limit of {MAX_NESTING}"
            raise _error(text, origin, landmark.start(), message)
    return len(text)


def _error(text: str, origin: str, position: int, message: str) -> ItemError:
    line = text.count("\n", 0, position) + 1
    column = position - text.rfind("\n", 0, position)
    error = ItemError(f"{origin}: line {line}, column {column}: {message}")
    error.line, error.cause = line, message
    return error
