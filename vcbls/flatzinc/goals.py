"""`goal_hierarchy`. It is no mere hint, so one that makes no sense is an error."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from vcbls.flatzinc.annotations import calls
from vcbls.flatzinc.signatures import has_type
from vcbls.flatzinc.syntax import Call, Expression, Fault, shorten
from vcbls.model.model import Sense

_HIERARCHY = "goal_hierarchy"
_INT, _FLOAT = "var int", "var float"
_GOALS: dict[str, tuple[Sense, tuple[str, ...]]] = {
    "min_goal": ("minimize", (_INT, _FLOAT)),
    "int_min_goal": ("minimize", (_INT,)),
    "float_min_goal": ("minimize", (_FLOAT,)),
    "max_goal": ("maximize", (_INT, _FLOAT)),
    "int_max_goal": ("maximize", (_INT,)),
    "float_max_goal": ("maximize", (_FLOAT,)),
    "sat_goal": ("maximize", ("var bool",)),
}


def goals_in(
    annotations: list[Expression], resolve: Callable[[Expression], Any]
) -> list[tuple[Sense, Any]]:
    """The goals of the solve item's annotations, in the order written."""
    goals = []
    for call in calls(annotations):
        if call.name == _HIERARCHY:
            if len(call.args) != 1 or type(call.args[0]) is not list:
                raise Fault(f"{_HIERARCHY} takes one array of goals", _HIERARCHY)
            goals += [_goal(entry, resolve) for entry in call.args[0]]
    return goals


def _goal(entry: Expression, resolve: Callable[[Expression], Any]) -> tuple[Sense, Any]:
    if type(entry) is not Call or entry.name not in _GOALS:
        found = f", not {shorten(entry.name)}" if type(entry) is Call else ""
        raise Fault(f"a goal must be one of {', '.join(_GOALS)}{found}", _HIERARCHY)
    sense, types = _GOALS[entry.name]
    term = resolve(entry.args[0]) if len(entry.args) == 1 else None
    if not any(has_type(term, type_) for type_ in types):
        raise Fault(f"{entry.name} takes one argument of type {' or '.join(types)}", entry.name)
    return sense, term
