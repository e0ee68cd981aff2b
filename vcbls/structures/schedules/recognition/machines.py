"""Gathering conflicts between pairs of tasks into machines, and dropping what is said twice."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.domain import Domain
from vcbls.structures.reading.forms import FAR
from vcbls.structures.schedules.network import descendants
from vcbls.structures.schedules.problem import Problem, Resource, Use

_COMPARED = 8  # the largest machines of an option
_Gaps = dict[int, dict[int, int]]
"""For options in conflict, the least time from the start of one to that of the other."""


class Conflict(NamedTuple):
    """Either option `b` starts at least `ahead` after `a`, or `a` at least `behind` after `b`."""

    a: int
    b: int
    ahead: int
    behind: int


def add_machines(problem: Problem, conflicts: list[Conflict]) -> None:
    gaps: _Gaps = defaultdict(dict)
    wanting: dict[int, set[int]] = defaultdict(set)  # the conflicts that no resource ensures
    held: dict[int, dict[int, Use]] = defaultdict(dict)
    for number, resource in enumerate(problem.resources):
        for use in resource.uses:
            held[use.option][number] = use
    for a, b, ahead, behind in _joined(conflicts):
        needed = not ensured(problem, ahead, behind, held[a], held[b])
        if ahead > 0 and behind > 0:
            gaps[a][b] = max(gaps[a].get(b, 0), ahead)
            gaps[b][a] = max(gaps[b].get(a, 0), behind)
            if needed:
                wanting[a].add(b)
                wanting[b].add(a)
        elif needed:
            uses = [Use(a, 0, 1, 1), Use(b, 1 - ahead, ahead + behind - 1, 1)]
            problem.resources.append(Resource(1, uses))
    if wanting:
        later, natural = descendants(problem), _natural_lengths(problem)
        for component in _components(gaps, list(wanting)):
            whole = _is_machine(problem, component, gaps, later)
            for members in [component] if whole else _cliques(component, gaps, wanting):
                problem.resources.append(_machine(members, gaps, natural))
    problem.resources = _without_repeats(problem.resources)


def _joined(conflicts: list[Conflict]) -> list[Conflict]:
    """One conflict for a pair whose overlap is ruled out in parts, as by `if a < b then ...`."""
    partial = {frozenset(c[:2]) for c in conflicts if c.ahead <= 0 or c.behind <= 0}
    parts: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
    joined = []
    for conflict in dict.fromkeys(conflicts):
        a, b, ahead, behind = conflict
        if not partial or frozenset((a, b)) not in partial:
            joined.append(conflict)
        elif a < b:
            parts[a, b].append((1 - behind, ahead - 1))  # what b's start less a's may not be
        else:
            parts[b, a].append((1 - ahead, behind - 1))
    for (a, b), spans in parts.items():
        joined += [Conflict(a, b, hi + 1, 1 - lo) for lo, hi in Domain.merge(spans).intervals]
    return joined


def firm_uses(problem: Problem) -> dict[int, dict[int, Use]]:
    """For each task, the use that it makes of each resource alike in all modes."""
    firm: dict[int, dict[int, Use]] = defaultdict(dict)
    task_of, modes = problem.task_of.tolist(), np.diff(problem.first)
    for number, resource in enumerate(problem.resources):
        alike = Counter((task_of[use.option], use[1:]) for use in set(resource.uses))
        for (task, sizes), count in alike.items():
            if count == modes[task]:
                firm[task][number] = Use(-1, *sizes)
    return firm


def ensured(
    problem: Problem, ahead: int, behind: int, a: dict[int, Use], b: dict[int, Use]
) -> bool:
    """Whether the uses that two options make of the resources already keep them so far apart."""
    return any(
        x.need + y.need > problem.resources[number].capacity
        and x.offset + x.length - y.offset >= ahead
        and y.offset + y.length - x.offset >= behind
        for number, x in a.items()
        if (y := b.get(number))
    )


def _components(gaps: _Gaps, seeds: list[int]) -> Iterator[list[int]]:
    seen: set[int] = set()
    for seed in seeds:
        if seed not in seen:
            seen.add(seed)
            members = [seed]
            for option in members:  # it grows
                fresh = gaps[option].keys() - seen
                seen |= fresh
                members += fresh
            yield sorted(members)


def _is_machine(problem: Problem, members: list[int], gaps: _Gaps, later: list[int]) -> bool:
    """Whether those that are not in conflict could not run together anyway."""
    task, lo, hi = problem.task_of.tolist(), problem.lo, problem.hi
    for a, b in combinations(members, 2):
        i, j = task[a], task[b]
        if b in gaps[a] or later[i] >> j & 1 or later[j] >> i & 1 or hi[a] < lo[b] or hi[b] < lo[a]:
            continue
        if problem.choice[i] != problem.choice[j] or a - problem.first[i] == b - problem.first[j]:
            return False
    return True


def _cliques(members: list[int], gaps: _Gaps, wanting: dict[int, set[int]]) -> Iterator[list[int]]:
    for a in members:
        while wanting[a]:
            clique, common = [a], set(gaps[a])
            while common:
                clique.append(min(common & wanting[a] or common))
                common &= gaps[clique[-1]].keys()
            for option in clique:
                wanting[option].difference_update(clique)
            yield sorted(clique)


def _natural_lengths(problem: Problem) -> Ints:
    """[options] the least time after its start at which a successor starts or the cost is read."""
    found = np.full(len(problem.lo), FAR)
    lags = [(arc.tail, arc.lag.min(1)) for arc in problem.arcs]
    lags += [
        (p.task, p.const * (p.slope == 1))
        for c in problem.charges
        for p in c.parts
        if len(problem.charges) == 1
    ]
    for task, lag in lags:
        own = found[problem.options(task)]
        np.minimum(own, np.where(lag > 0, lag, FAR), out=own)
    return found


def _machine(members: list[int], gaps: _Gaps, natural: Ints) -> Resource:
    """An option is no longer than its least gap. What a gap has beyond that is a set-up time."""
    table = np.array([[gaps[a].get(b, 0) for b in members] for a in members])
    lengths = table.min(1, where=table > 0, initial=table.max())
    if (table > lengths[:, None]).any():
        lengths = np.minimum(lengths, natural[members])
    setup = np.maximum(table - lengths[:, None], 0)
    uses = [Use(a, 0, length, 1) for a, length in zip(members, lengths.tolist(), strict=True)]
    return Resource(1, uses, setup=setup if setup.any() else None)


def _without_repeats(resources: list[Resource]) -> list[Resource]:
    """Drops a resource if a machine holds all of its uses for as long."""
    kept: list[Resource] = []
    machines_of: dict[int, list[dict[int, Use]]] = defaultdict(list)
    for resource in sorted(resources, key=lambda r: (not r.unary, -len(r.uses), r.setup is None)):
        uses = resource.uses
        if not uses or (not resource.reserved and sum(u.need for u in uses) <= resource.capacity):
            continue
        own = {use.option: use for use in uses}
        plain = resource.setup is None and not resource.reserved and len(own) == len(uses)
        if plain and any(
            _covers(machine, uses) for machine in machines_of[uses[0].option][:_COMPARED]
        ):
            continue
        kept.append(resource)
        for option in own if resource.unary else ():
            machines_of[option].append(own)
    return kept


def _covers(machine: dict[int, Use], uses: list[Use]) -> bool:
    return all(
        (held := machine.get(use.option))
        and held.offset <= use.offset
        and held.offset + held.length >= use.offset + use.length
        for use in uses
    )
