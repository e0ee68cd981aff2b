"""`goal_hierarchy`. It is no mere hint, so one that makes no sense is an error."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from vcbls.flatzinc.annotations import calls
from vcbls.flatzinc.signatures import describe, has_type
from vcbls.flatzinc.syntax import Call, Expression, Fault, shorten
from vcbls.model.model import Goal, Sense

_HIERARCHY = "goal_hierarchy"
_GOALS: dict[str, tuple[Sense, str]] = {
    "min_goal": ("minimize", "var int"),
    "int_min_goal": ("minimize", "var int"),
    "max_goal": ("maximize", "var int"),
    "int_max_goal": ("maximize", "var int"),
    "sat_goal": ("maximize", "var bool"),
}


def goals_in(annotations: list[Expression], resolve: Callable[[Expression], Any]) -> list[Goal]:
    """The goals of the solve item's annotations, in the order written."""
    goals = []
    for call in calls(annotations):
        if call.name == _HIERARCHY:
            if len(call.args) != 1 or type(call.args[0]) is not list:
                raise Fault(f"{_HIERARCHY} takes one array of goals", _HIERARCHY)
            goals += [_goal(entry, resolve) for entry in call.args[0]]
    return goals


def _goal(entry: Expression, resolve: Callable[[Expression], Any]) -> Goal:
    if type(entry) is not Call or entry.name not in _GOALS:
        found = f", not {shorten(entry.name)}" if type(entry) is Call else ""
        raise Fault(f"a goal must be one of {', '.join(_GOALS)}{found}", _HIERARCHY)
    sense, type_ = _GOALS[entry.name]
    if len(entry.args) != 1 or not has_type(term := resolve(entry.args[0]), type_):
        raise Fault(f"{entry.name} takes one argument of type {describe(type_)}", entry.name)
    return Goal(sense, term)
