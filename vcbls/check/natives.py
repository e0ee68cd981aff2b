"""What the native globals of `mznlib/` mean: the same as MiniZinc's standard decompositions."""

from __future__ import annotations

from collections import Counter, defaultdict
from itertools import accumulate, pairwise

from vcbls.check.builtins import Ints, Meaning
from vcbls.model.domain import Domain


def _all_different(xs: Ints) -> bool:
    return len(set(xs)) == len(xs)


def _subcircuit(xs: Ints, first: int) -> bool:
    if sorted(xs) != list(range(first, first + len(xs))):
        return False
    members = [node for node, successor in enumerate(xs, first) if successor != node]
    if not members:
        return True
    length, node = 1, xs[members[0] - first]
    while node != members[0]:
        length, node = length + 1, xs[node - first]
    return length == len(members)


def _circuit(xs: Ints, first: int) -> bool:
    return all(x != node for node, x in enumerate(xs, first)) and _subcircuit(xs, first)


def _inverse(f: Ints, g: Ints, f_first: int, g_first: int) -> bool:
    return set(enumerate(f, f_first)) == {(i, j) for j, i in enumerate(g, g_first)}


def _global_cardinality(xs: Ints, cover: Ints, counts: Ints) -> bool:
    # The bound on the sum is in the standard decomposition. It bites if the cover repeats a value.
    return _global_cardinality_low_up(xs, cover, counts, counts) and sum(counts) <= len(xs)


def _global_cardinality_low_up(xs: Ints, cover: Ints, low: Ints, up: Ints) -> bool:
    occurrences = Counter(xs)
    return all(lo <= occurrences[v] <= hi for v, lo, hi in zip(cover, low, up, strict=True))


def _bin_packing_load(load: Ints, bins: Ints, weight: Ints, first: int) -> bool:
    actual = [0] * len(load)
    for place, size in zip(bins, weight, strict=True):
        if not first <= place < first + len(load):
            return False
        actual[place - first] += size
    return actual == list(load)


def _cumulative(starts: Ints, durations: Ints, demands: Ints, capacity: int) -> bool:
    change: dict[int, int] = defaultdict(int)
    for start, duration, demand in zip(starts, durations, demands, strict=True):
        if duration > 0:
            change[start] += demand
            change[start + duration] -= demand
    peak = max(accumulate((change[time] for time in sorted(change)), initial=0))
    return not starts or peak <= capacity


def _in_sequence(tasks: list[tuple[int, int]]) -> bool:
    return all(d >= 0 for _, d in tasks) and all(
        start + duration <= following
        for (start, duration), (following, _) in pairwise(sorted(tasks))
    )


def _apart(boxes: list[tuple[int, int, int, int]]) -> bool:
    """Sweeps from left to right, so a box meets only those that start within its width."""
    boxes = sorted(boxes)
    for i, (x, y, dx, dy) in enumerate(boxes):
        for j in range(i + 1, len(boxes)):
            x2, y2, dx2, dy2 = boxes[j]
            if x + dx <= x2:
                break
            if x < x2 + dx2 and y < y2 + dy2 and y2 < y + dy:
                return False
    return True


def _table(xs: Ints, rows: Ints) -> bool:
    return tuple(xs) in zip(*[iter(rows)] * len(xs), strict=True)


def _regular(
    xs: Ints, _states: int, symbols: int, targets: Ints, state: int, final: Domain
) -> bool:
    for x in xs:
        if not 1 <= x <= symbols:
            return False
        state = targets[(state - 1) * symbols + x - 1]
        if state == 0:
            return False
    return state in final


NATIVES: dict[str, Meaning] = {
    "vcbls_all_different": _all_different,
    "vcbls_all_different_except": lambda xs, s: _all_different([x for x in xs if x not in s]),
    "vcbls_circuit": _circuit,
    "vcbls_subcircuit": _subcircuit,
    "vcbls_inverse": _inverse,
    "vcbls_global_cardinality": _global_cardinality,
    "vcbls_global_cardinality_low_up": _global_cardinality_low_up,
    "vcbls_count": lambda xs, value, n: xs.count(value) == n,
    "vcbls_among": lambda n, xs, s: sum(x in s for x in xs) == n,
    "vcbls_nvalue": lambda n, xs: len(set(xs)) == n,
    "vcbls_bin_packing_load": _bin_packing_load,
    "vcbls_cumulative": _cumulative,
    "vcbls_disjunctive": lambda s, d: _in_sequence([t for t in zip(s, d, strict=True) if t[1]]),
    "vcbls_disjunctive_strict": lambda s, d: _in_sequence(list(zip(s, d, strict=True))),
    "vcbls_diffn": lambda *sides: _apart(list(zip(*sides, strict=True))),
    "vcbls_diffn_nonstrict": lambda *sides: _apart(
        [box for box in zip(*sides, strict=True) if box[2] and box[3]]
    ),
    "vcbls_table": _table,
    "vcbls_regular": _regular,
    "vcbls_increasing": lambda xs: all(x <= y for x, y in pairwise(xs)),
    "vcbls_strictly_increasing": lambda xs: all(x < y for x, y in pairwise(xs)),
    "vcbls_lex_less": lambda xs, ys: list(xs) < list(ys),
    "vcbls_lex_lesseq": lambda xs, ys: list(xs) <= list(ys),
    "vcbls_sort": lambda xs, ys: sorted(xs) == list(ys),
    "vcbls_arg_max": lambda xs, i, first: len(xs) > 0 and xs.index(max(xs)) + first == i,
    "vcbls_arg_min": lambda xs, i, first: len(xs) > 0 and xs.index(min(xs)) + first == i,
}
