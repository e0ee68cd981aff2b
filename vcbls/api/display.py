"""Tables, as plain text and as HTML for Jupyter. Every cell is escaped."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

MOST_ROWS = 24


class Table(NamedTuple):
    title: str
    rows: Sequence[Sequence[object]]
    heading: Sequence[object] = ()

    def cells(self) -> list[list[str]]:
        """The heading, if there is one, and the first rows."""
        rows = [self.heading] * bool(self.heading) + list(self.rows[:MOST_ROWS])
        if len(self.rows) > MOST_ROWS:
            rows.append([f"and {len(self.rows) - MOST_ROWS:,} more", *[""] * (len(rows[0]) - 1)])
        return [[brief(cell) for cell in row] for row in rows]

    def text(self) -> str:
        cells = self.cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
        return "\n  ".join([self.title, *lines])

    def html(self) -> str:
        rows = []
        for number, row in enumerate(self.cells()):
            tag = "th" if self.heading and number == 0 else "td"
            cells = (f'<{tag} style="text-align:left">{_html(cell)}</{tag}>' for cell in row)
            rows.append(f"<tr>{''.join(cells)}</tr>")
        return f"<p><b>{_html(self.title)}</b></p><table>{''.join(rows)}</table>"


class Displayed:
    """Shows its `_tables` in a terminal and in Jupyter."""

    def _tables(self) -> list[Table]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(table.text() for table in self._tables())

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in self._tables())


def brief(value: Any) -> str:
    """One line, with the middle of a long array left out."""
    if isinstance(value, float):
        return f"{value:,.2f}"
    if hasattr(value, "shape"):
        try:
            value = np.array2string(np.asarray(value), separator=", ", threshold=40, edgeitems=4)
        except TypeError:  # JAX is tracing it
            value = f"traced {list(value.shape)}"
    return " ".join(str(value).split())


def _html(text: str) -> str:
    # Jupyter would take what lies between two dollar signs of one element as LaTeX.
    return escape(text).replace("$", "<span>$</span>")
