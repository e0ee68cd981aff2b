"""Each native global as conditions that must all hold.

What a decomposition defines on the way has a value whatever the arguments are. So its conditions
can be required, or be made the meaning of a literal.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations, pairwise
from typing import TypeAlias

from vcbls.encoding.kinds import FALSE, TRUE
from vcbls.encoding.relations import Between, Relations
from vcbls.model.domain import Domain

Ints: TypeAlias = Sequence[int]
Conditions: TypeAlias = Iterator[Between | int]
"""An integer is a literal."""

_PAIR_WORDS = 60  # about what a reified comparison takes
_NOTHING = Domain(())


def holders(net: Relations, xs: Ints) -> dict[int, list[int]]:
    """For each value, the literals that say that one of the variables has it."""
    found: dict[int, list[int]] = {}
    for x in xs:
        for value, literal in net.literals(x).items():
            found.setdefault(value, []).append(literal)
    return found


def enumerable(net: Relations, xs: Ints) -> bool:
    """Whether a literal for every value costs less than comparing every pair, or little anyway."""
    return sum(map(net.size, xs)) <= max(20_000, 3 * len(xs) ** 2)


def ones(literals: Ints) -> list[tuple[int, int]]:
    return [(1, literal) for literal in literals]


def _count_is(literals: Ints, total: int) -> Between:
    return Between(0, [*ones(literals), (-1, total)], 0)


def all_different(net: Relations, xs: Ints, excepted: Domain = _NOTHING) -> Conditions:
    if enumerable(net, xs):
        by_value = holders(net, xs)
        permutation = len(by_value) == len(xs) and not excepted
        for value, literals in by_value.items():
            if value not in excepted:
                yield Between(1 if permutation else None, ones(literals), 1)
        return
    net.afford(_PAIR_WORDS * len(xs) ** 2 // 2)
    exempt = [net.within(x, excepted) for x in xs]
    for (x, free), (y, _) in combinations(zip(xs, exempt, strict=True), 2):
        yield net.any_of([free, net.equals(x, y) ^ 1])


def _subcircuit(net: Relations, xs: Ints, first: int) -> Conditions:
    """A walk from the first node that does not loop meets every such node."""
    if not xs:
        return
    net.afford(_PAIR_WORDS * len(xs) ** 2)
    yield from (Between(first, [(1, x)], first + len(xs) - 1) for x in xs)
    yield from all_different(net, xs)
    following = [net.clamped(net.sum_of([(1, x)], 1 - first), 1, len(xs)) for x in xs]
    loops = [net.literal(x, node) for node, x in enumerate(xs, first)]
    places = (net.sum_of([(len(xs) - k, loop)], k) for k, loop in enumerate(loops, 1))
    walk = [net.minimum(list(places))]
    while len(walk) < len(xs):
        walk.append(net.element(walk[-1], following))
    for node, loop in enumerate(loops, 1):
        yield net.any_of([loop, *(net.literal(step, node) for step in walk)])


def _circuit(net: Relations, xs: Ints, first: int) -> Conditions:
    yield from (net.literal(x, node) ^ 1 for node, x in enumerate(xs, first))
    yield from _subcircuit(net, xs, first)


def _inverse(net: Relations, f: Ints, g: Ints, f_first: int, g_first: int) -> Conditions:
    net.afford(_PAIR_WORDS * len(f) * len(g))
    yield from (Between(g_first, [(1, x)], g_first + len(g) - 1) for x in f)
    yield from (Between(f_first, [(1, y)], f_first + len(f) - 1) for y in g)
    for i, x in enumerate(f, f_first):
        for j, y in enumerate(g, g_first):
            yield Between(0, [(1, net.literal(x, j)), (-1, net.literal(y, i))], 0)


def _cardinality(net: Relations, xs: Ints, cover: Ints, counts: Ints) -> Conditions:
    net.afford(20 * len(xs) * len(cover))
    for value, count in zip(cover, counts, strict=True):
        yield _count_is([net.literal(x, value) for x in xs], count)
    covered = Domain.of(cover)
    certain = sum(not net.domain(x) - covered for x in xs)
    yield Between(certain, ones(counts), len(xs))


def _low_up(net: Relations, xs: Ints, cover: Ints, lows: Ints, highs: Ints) -> Conditions:
    net.afford(20 * len(xs) * len(cover))
    covered, distinct = Domain.of(cover), len(set(cover)) == len(cover)
    closed = distinct and all(not net.domain(x) - covered for x in xs)
    # What the other values need, or cannot take, bounds each count too.
    spare = len(xs) - sum(lows) if distinct else len(xs) - min(lows)
    excess = sum(highs) - len(xs) if closed else None
    for value, lo, hi in zip(cover, lows, highs, strict=True):
        least = lo if excess is None else max(lo, hi - excess)
        yield Between(least, ones([net.literal(x, value) for x in xs]), min(hi, lo + spare))


def _count(net: Relations, xs: Ints, value: int, total: int) -> Conditions:
    yield _count_is([net.equals(x, value) for x in xs], total)


def _among(net: Relations, total: int, xs: Ints, values: Domain) -> Conditions:
    yield _count_is([net.within(x, values) for x in xs], total)


def _nvalue(net: Relations, total: int, xs: Ints) -> Conditions:
    if enumerable(net, xs):
        yield _count_is([net.any_of(each) for each in holders(net, xs).values()], total)
        return
    net.afford(_PAIR_WORDS * len(xs) ** 2 // 2)
    repeats = [net.any_of([net.equals(x, y) for y in xs[:k]]) for k, x in enumerate(xs)]
    yield _count_is([repeat ^ 1 for repeat in repeats], total)


def _bin_packing(net: Relations, loads: Ints, bins: Ints, weights: Ints, first: int) -> Conditions:
    net.afford(20 * len(loads) * len(bins))
    yield from (Between(first, [(1, x)], first + len(loads) - 1) for x in bins)
    for number, load in enumerate(loads, first):
        held = [(weight, net.literal(x, number)) for x, weight in zip(bins, weights, strict=True)]
        yield Between(0, [*held, (-1, load)], 0)
    yield Between(sum(weights), ones(loads), sum(weights))


def before(net: Relations, start: int, length: int, other: int) -> int:
    """The literal for `start + length <= other`."""
    literal = net.is_at_most([(1, start), (1, length), (-1, other)], 0)
    if literal > FALSE:
        net.orders[literal] = (start, other)
    return literal


def cumulative(net: Relations, starts: Ints, lengths: Ints, demands: Ints, most: int) -> Conditions:
    """The use rises only where a task starts, or one with a negative demand ends."""
    net.afford(3 * _PAIR_WORDS * len(starts) ** 2)
    tasks = list(zip(starts, lengths, demands, strict=True))
    ends = [net.sum_of([(1, s), (1, length)]) for s, length, use in tasks if net.low[use] < 0]
    yield Between(0 if tasks else None, [(1, most)], None)
    for time in (*starts, *ends):
        used = [(-1, most)]
        for start, length, demand in tasks:
            begun = net.is_at_most([(1, start), (-1, time)], 0)
            running = net.all_of([begun, before(net, start, length, time) ^ 1])
            used.append((1, net.product(running, demand)))
        yield Between(None, used, 0)


def disjunctive(net: Relations, starts: Ints, lengths: Ints, strict: bool) -> Conditions:
    yield from (Between(0, [(1, length)], None) for length in lengths)
    yield from apart(net, [starts], [lengths], strict)


def apart(net: Relations, origins: list[Ints], sides: list[Ints], strict: bool) -> Conditions:
    """Any two boxes lie apart along some axis. Unless `strict`, an empty box may lie anywhere."""
    boxes = range(len(origins[0]))
    net.afford(_PAIR_WORDS * len(origins) * len(boxes) ** 2)
    empty = [FALSE if strict else net.any_of([net.literal(s[k], 0) for s in sides]) for k in boxes]
    for i, j in combinations(boxes, 2):
        ways = [
            before(net, origin[a], side[a], origin[b])
            for origin, side in zip(origins, sides, strict=True)
            for a, b in ((i, j), (j, i))
        ]
        yield Between(1, ones([empty[i], empty[j], *ways]), None)


def _table(net: Relations, xs: Ints, cells: Ints) -> Conditions:
    net.afford(8 * len(cells))
    rows = zip(*[iter(cells)] * len(xs), strict=True)
    yield net.any_of([net.all_of(list(map(net.literal, xs, row))) for row in rows])


def _regular(
    net: Relations, xs: Ints, states: int, symbols: int, targets: Ints, start: int, final: Domain
) -> Conditions:
    net.afford(20 * len(xs) * states * symbols)
    reached = {start: TRUE}
    for x in xs:
        ways: dict[int, list[int]] = {}
        for state, there in reached.items():
            for symbol in range(1, symbols + 1):
                if target := targets[(state - 1) * symbols + symbol - 1]:
                    ways.setdefault(target, []).append(net.all_of([there, net.literal(x, symbol)]))
        reached = {target: net.any_of(arrivals) for target, arrivals in ways.items()}
    yield net.any_of([there for state, there in reached.items() if state in final])


def _increasing(net: Relations, xs: Ints, step: int = 0) -> Conditions:
    yield from (Between(step, [(1, y), (-1, x)], None) for x, y in pairwise(xs))


def _lex(net: Relations, xs: Ints, ys: Ints, strict: bool) -> Conditions:
    holds = TRUE if len(xs) + strict <= len(ys) else FALSE  # of the rest, from the back
    for x, y in reversed(list(zip(xs, ys, strict=False))):
        holds = net.is_at_most([(1, x), (-1, y), (-1, holds)], -1)
    yield holds


def _sort(net: Relations, xs: Ints, ys: Ints) -> Conditions:
    net.afford(2 * _PAIR_WORDS * len(xs) ** 2)
    yield from _increasing(net, ys)
    yield Between(0, [*ones(xs), *((-1, y) for y in ys)], 0) if len(xs) == len(ys) else FALSE
    for rank, y in enumerate(ys):
        for sign, least in ((1, rank + 1), (-1, len(xs) - rank)):
            beyond = [net.is_at_most([(sign, x), (-sign, y)], 0) for x in xs]
            yield Between(least, ones(beyond), None)


def _arg_max(net: Relations, xs: Ints, index: int, first: int) -> Conditions:
    top, earlier = net.maximum(xs), FALSE
    yield Between(first, [(1, index)], first + len(xs) - 1)
    for place, x in enumerate(xs, first):
        reaches = net.is_at_most([(1, top), (-1, x)], 0)
        wins = net.all_of([reaches, earlier ^ 1])
        yield Between(0, [(1, wins), (-1, net.literal(index, place))], 0)
        earlier = net.any_of([earlier, reaches])


DECOMPOSITIONS: dict[str, Callable[..., Conditions]] = {
    "vcbls_all_different": all_different,
    "vcbls_all_different_except": all_different,
    "vcbls_circuit": _circuit,
    "vcbls_subcircuit": _subcircuit,
    "vcbls_inverse": _inverse,
    "vcbls_global_cardinality": _cardinality,
    "vcbls_global_cardinality_low_up": _low_up,
    "vcbls_count": _count,
    "vcbls_among": _among,
    "vcbls_nvalue": _nvalue,
    "vcbls_bin_packing_load": _bin_packing,
    "vcbls_cumulative": cumulative,
    "vcbls_disjunctive": partial(disjunctive, strict=False),
    "vcbls_disjunctive_strict": partial(disjunctive, strict=True),
    "vcbls_diffn": lambda net, x, y, dx, dy: apart(net, [x, y], [dx, dy], True),
    "vcbls_diffn_nonstrict": lambda net, x, y, dx, dy: apart(net, [x, y], [dx, dy], False),
    "vcbls_table": _table,
    "vcbls_regular": _regular,
    "vcbls_increasing": _increasing,
    "vcbls_strictly_increasing": partial(_increasing, step=1),
    "vcbls_lex_less": partial(_lex, strict=True),
    "vcbls_lex_lesseq": partial(_lex, strict=False),
    "vcbls_sort": _sort,
    "vcbls_arg_max": _arg_max,
    "vcbls_arg_min": lambda net, xs, i, first: _arg_max(net, [x ^ 1 for x in xs], i, first),
}
