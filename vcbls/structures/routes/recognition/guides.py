"""Clocks for a list whose quantities are indexed by position, such as `time[k]` for `order[k]`.

They are read off two positions in the middle, and only guide the search. The model's own
variables and constraints stay in the graph, which has the last word.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.model import Var
from vcbls.structures.reading.forms import FAR, Claim, Form, Opaque, Peak
from vcbls.structures.routes.problem import Clock, Quantity
from vcbls.structures.routes.recognition.survey import Survey

_MOST_GUIDES = 3


def guides(survey: Survey, chain: list[Var], values: Ints) -> list[Quantity]:
    """`values` [customers] names each customer."""
    definitions, middle = survey.definitions, len(chain) // 2
    # The first and the last position that each variable depends on.
    reach = {var: (k, k) for k, var in enumerate(chain)}

    def reach_of(variables: list[Var]) -> tuple[int, int]:
        spans = [reach[var] for var in variables if var in reach] or [(len(chain), -1)]
        return min(first for first, _ in spans), max(last for _, last in spans)

    handed: dict[int, dict[Var, None]] = {}  # what a position's variables read of all before it
    for var in definitions.order(definitions.of):
        scope = definitions.scope(definitions.of[var])
        reach[var] = _, last = reach_of(scope)
        for source in scope if len(scope) < 8 else ():
            if source in definitions.of and reach[source] == (0, last - 1):
                handed.setdefault(last - 1, {})[source] = None
    before, after = handed.get(middle, {}), handed.get(middle + 1, {})
    pair = {chain[middle]: values[:, None], chain[middle + 1]: values}
    lanes = survey.reader.suppose(pair | {x: Peak.of(Form(0, ((x.index, 1),))) for x in before})
    claims = []
    for root in survey.left:
        scope = [root] if isinstance(root, Var) else definitions.scope(root)
        if reach_of(scope) == (0, middle + 1):
            with suppress(Opaque):
                claims.append(lanes.holds(root))
    found = []
    for var in list(after)[:_MOST_GUIDES]:
        with suppress(Opaque):
            clock = _clock(lanes.value(var), claims, len(values))
            early = list(handed.get(1, ()))[list(after).index(var) :]
            if early:  # what the second position comes to tells what the first one did
                first = survey.reader.suppose({chain[0]: values[:, None], chain[1]: values})
                step = clock.step[: len(values), : len(values)]
                carries = (step > -FAR) & ~np.eye(len(values), dtype=bool)
                start = np.where(carries, first.number(early[0]) - step, FAR).min(1)
                clock.step[len(values), : len(values)] = np.where(start < FAR, start, -FAR)
            found.append(Quantity([None] * len(clock.hi), 1, clock, 0 * clock.hi))
    return found


def _clock(value: Peak, claims: list[Claim], size: int) -> Clock:
    """From a position's value, and the bounds on it, in terms of the value before."""
    step, least = np.full((2, size, size), -FAR)
    read = {int(x) for part in value.facing(1) for x, _ in part.terms}
    if len(read) != 1:
        raise Opaque
    for part in value.facing(1):
        coef = _coefficient(part, read)
        if np.any((coef != 0) & (coef != 1)):
            raise Opaque
        step = np.maximum(step, np.where(coef == 1, part.const, -FAR))
        least = np.maximum(least, np.where(coef == 0, part.const, -FAR))
    most = np.full((size, size), FAR)
    for need in (need for claim in claims for need in claim.needs if len(need.forms) == 1):
        with suppress(Opaque):
            bounds = need.lanes & (_coefficient(need.forms[0], read) == 1)
            most = np.minimum(most, np.where(bounds, step - need.forms[0].const, FAR))
    other = ~np.eye(size, dtype=bool)
    floor = np.r_[least.min(0, where=other, initial=FAR), 0, -FAR]
    hi = np.r_[most.max(0, where=other, initial=-FAR), 0, FAR]
    if (hi[:size] >= FAR).all():
        raise Opaque
    steps = np.full((size + 2, size + 2), -FAR)
    steps[:size, :size] = step
    return Clock(steps, floor, floor, np.maximum(hi, floor))


def _coefficient(form: Form, read: set[int]) -> Ints:
    if any(np.ndim(x) or int(x) not in read for x, _ in form.terms):
        raise Opaque
    return np.asarray(sum(coef for _, coef in form.terms))
