"""Solutions and statistics, as MiniZinc reads them."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence

from vcbls.model.domain import Domain
from vcbls.model.model import Kind, Model, Value, Var

SEPARATOR = "----------\n"
COMPLETE = "==========\n"
UNSATISFIABLE = "=====UNSATISFIABLE=====\n"
UNKNOWN = "=====UNKNOWN=====\n"


def format_solution(model: Model, values: Sequence[Value]) -> str:
    """The output items under an assignment of all variables, and the separator."""
    lines = []
    for output in model.outputs:
        shown = [values[term.index] if isinstance(term, Var) else term for term in output.terms]
        text = ", ".join([format_value(value, output.kind) for value in shown])
        if output.index_sets is not None:
            ranges = "".join(f"{lo}..{hi}, " for lo, hi in output.index_sets)
            text = f"array{len(output.index_sets)}d({ranges}[{text}])"
        lines.append(f"{output.name} = {text};\n")
    return "".join(lines) + SEPARATOR


def format_value(value: Value, kind: Kind) -> str:
    if isinstance(value, Domain):
        if len(value.intervals) == 1 and value.lo < value.hi:
            return f"{value.lo}..{value.hi}"
        return "{" + ",".join(map(str, value)) + "}"
    if kind == "bool":
        return "true" if value else "false"
    return repr(value + 0.0) if kind == "float" else str(value)  # the sum turns -0.0 into 0.0


def format_statistics(statistics: Mapping[str, int | float | str]) -> str:
    lines = []
    for name, value in statistics.items():
        if isinstance(value, float) and not name.startswith(("objective", "goal")):
            text = f"{value:.4f}"
        else:
            text = json.dumps(value) if isinstance(value, str) else str(value)
        lines.append(f"%%%mzn-stat: {name}={text}\n")
    return "".join(lines) + "%%%mzn-stat-end\n"
