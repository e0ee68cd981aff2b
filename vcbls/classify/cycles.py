"""Sorting definitions topologically, and undoing those that close a cycle."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from vcbls.constraints.roles import Definition
from vcbls.model.model import Var

_WINDOW = 256  # only so many variables of a cycle are compared, which keeps the sort linear


def sort_and_cut(
    defined_by: dict[Var, Definition], cost: Callable[[Var], Any], undo: Callable[[Var], None]
) -> list[Definition]:
    """The definitions, inputs first. In each cycle, `undo` gets the variable of least cost,
    and must take it out of `defined_by`."""
    order: list[Definition] = []
    done: set[Definition] = set()
    cleared: dict[Definition, int] = {}  # how many of its inputs need no more visits
    for root in list(defined_by):
        first = defined_by.get(root)
        if first is None or first in done:
            continue
        path = [(root, first)]  # each definition, and the output through which it was entered
        depth = {first: 0}
        while path:
            definition = path[-1][1]
            inputs = definition.inputs
            for place in range(cleared.get(definition, 0), len(inputs)):
                source = defined_by.get(inputs[place])
                if source is not None and source not in done:
                    break
            else:
                done.add(definition)
                order.append(definition)
                del depth[definition]
                path.pop()
                continue
            cleared[definition] = place
            if source not in depth:
                depth[source] = len(path)
                path.append((inputs[place], source))
                continue
            start = max(depth[source] + 1, len(path) - _WINDOW)
            cycle = [*(var for var, _ in path[start:]), inputs[place]]
            victim = min(cycle, key=cost)
            undo(victim)
            # The path may not go on through a variable that is no longer defined.
            entry = victim is path[depth[source]][0]
            for _ in path[depth[source] if entry else start + cycle.index(victim) :]:
                del depth[path.pop()[1]]
    return [definition for definition in order if definition.outputs]
