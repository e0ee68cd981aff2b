"""The globals that, where they must hold, have a stronger or smaller form than a decomposition."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import combinations

from vcbls.encoding import decompositions
from vcbls.encoding.decompositions import Conditions, Ints, before, enumerable
from vcbls.encoding.kinds import FALSE, TRUE, Kind
from vcbls.encoding.network import both_ends
from vcbls.encoding.relations import Relations
from vcbls.model.domain import Domain

_MOST_PAIRED = 60  # tasks on a machine that get a literal for each pair
_MOST_WEIGHED = 100  # tasks whose windows are weighed, which takes quadratic time


def require_all(net: Relations, conditions: Conditions) -> None:
    for condition in conditions:
        net.require(condition)


def _all_different(net: Relations, xs: Ints) -> None:
    if enumerable(net, xs):
        require_all(net, decompositions.all_different(net, xs))
    else:
        net.afford(10 * len(xs) ** 2)
        for x, y in combinations(xs, 2):
            net.is_equal([(1, x), (-1, y)], 0, FALSE)
    _energy(net, [(x, 1) for x in xs])


def _energy(net: Relations, tasks: Sequence[tuple[int, int]]) -> None:
    """Takes starts and lengths. One propagator raises starts, and its mirror image lowers ends."""
    if 3 <= len(tasks) <= _MOST_WEIGHED:
        forwards = [word for x, length in tasks for word in (0, x, length, 0, 0, 0)]
        backwards = [word for x, length in tasks for word in (0, x ^ 1, length, -length, 0, 0)]
        for items in (forwards, backwards):
            net.propagator(Kind.ENERGY, (), items, both_ends(items[1::6]), costly=True)


def _circuit(net: Relations, xs: Ints, first: int, whole: bool) -> None:
    nodes = Domain.range(first, first + len(xs) - 1)
    for node, x in enumerate(xs, first):
        net.restrict(x, nodes)
        net.implies(net.literal(x, node), FALSE if whole else TRUE)
        net.look_up(x, None)
    require_all(net, decompositions.all_different(net, xs))
    watched = [signal for x in xs for signal in net.on_fixing(x)]
    watched += [net.literal(x, node) ^ 1 for node, x in enumerate(xs, first)]
    net.propagator(Kind.CIRCUIT, (first,), [w for x in xs for w in (x, 0)], watched, costly=True)


def _inverse(net: Relations, f: Ints, g: Ints, f_first: int, g_first: int) -> None:
    net.afford(20 * len(f) * len(g))
    for xs, first, size in ((f, g_first, len(g)), (g, f_first, len(f))):
        for x in xs:
            net.restrict(x, Domain.range(first, first + size - 1))
    for i, x in enumerate(f, f_first):
        for j, y in enumerate(g, g_first):
            net.literal(y, i, net.literal(x, j))


def _cumulative(net: Relations, starts: Ints, lengths: Ints, demands: Ints, most: int) -> None:
    if not starts or any(net.low[x] < 0 for x in (*lengths, *demands)):
        require_all(net, decompositions.cumulative(net, starts, lengths, demands, most))
        return
    tasks = list(zip(starts, lengths, demands, strict=True))
    net.variable(0, sum(map(net.high, demands)))  # refuses what could overflow
    _timetable(net, tasks, most)
    # Tasks that each take more than half of the resource are a machine's.
    large = [(s, net.low[d]) for s, d, r in tasks if net.low[d] and 2 * net.low[r] > net.high(most)]
    _energy(net, large)
    sure = [(s, d, net.low[r]) for s, d, r in tasks if net.low[d] and net.low[r]]
    for (s, d, r), (t, e, q) in combinations(sure, 2) if len(sure) <= _MOST_PAIRED else ():
        if r + q > net.high(most) and net.roomy:
            _ordered(net, s, d, t, e)


def _timetable(net: Relations, tasks: Sequence[tuple[int, int, int]], most: int) -> None:
    # An event is (time, change, its task's offset among the items, whether it is an end).
    events = [w for k in range(len(tasks)) for end in (0, 1) for w in (0, 0, 3 * k, end)]
    items = [word for task in tasks for word in task]
    place = net.store([*items, *events, *[0] * (4 * len(tasks) + 8)])
    watched = [most ^ 1, *items, *(start ^ 1 for start, _, _ in tasks)]
    net.propagator(Kind.CUMULATIVE, (most,), place[: len(items)], watched, costly=True)


def _ordered(net: Relations, s: int, d: int, t: int, e: int) -> None:
    """Two tasks that take time do not overlap."""
    first = before(net, s, d, t)
    net.at_most([(1, t), (1, e), (-1, s)], 0, first ^ 1)


def _disjunctive(net: Relations, starts: Ints, lengths: Ints, strict: bool) -> None:
    tasks = list(zip(starts, lengths, strict=True))
    least = min((net.low[length] for length in lengths), default=0)
    if len(tasks) > _MOST_PAIRED and least >= strict:
        _timetable(net, [(start, length, TRUE) for start, length in tasks], TRUE)
    elif least > 0:
        for (s, d), (t, e) in combinations(tasks, 2):
            _ordered(net, s, d, t, e)
    else:
        require_all(net, decompositions.disjunctive(net, starts, lengths, strict))
    _energy(net, [(start, net.low[length]) for start, length in tasks if net.low[length] > 0])


def _diffn(net: Relations, xs: Ints, ys: Ints, widths: Ints, heights: Ints, strict: bool) -> None:
    require_all(net, decompositions.apart(net, [xs, ys], [widths, heights], strict))
    if len(xs) > 2 and all(net.low[side] >= 0 for side in (*widths, *heights)):
        for along, across, lengths, sides in ((xs, ys, widths, heights), (ys, xs, heights, widths)):
            top = max(net.high(y) + net.high(side) for y, side in zip(across, sides, strict=True))
            room = net.constant(top - min(net.low[y] for y in across))
            net.variable(0, sum(map(net.high, sides)))  # refuses what could overflow
            _timetable(net, list(zip(along, lengths, sides, strict=True)), room)


def _table(net: Relations, xs: Ints, cells: Ints) -> None:
    """A row that is left needs all its values, and a value that is left needs a row."""
    net.afford(8 * len(cells))
    domains = [net.domain(x) for x in xs]
    distinct = dict.fromkeys(zip(*[iter(cells)] * len(xs), strict=True))
    rows = [row for row in distinct if all(map(Domain.__contains__, domains, row))]
    open_ = [k for k, x in enumerate(xs) if not net.fixed(x)]
    if len(open_) == 2:
        for k, other in (open_, open_[::-1]):
            _supported(net, xs[k], ((row[k], net.literal(xs[other], row[other])) for row in rows))
        return
    chosen = [net.boolean() for _ in rows]
    net.clause(chosen)
    for k in open_:
        for row, literal in zip(rows, chosen, strict=True):
            net.implies(literal, net.literal(xs[k], row[k]))
        _supported(net, xs[k], zip((row[k] for row in rows), chosen, strict=True))


def _supported(net: Relations, x: int, supports: Iterable[tuple[int, int]]) -> None:
    """x has a value only while one of the literals paired with it may be true."""
    by_value: dict[int, list[int]] = {}
    for value, literal in supports:
        by_value.setdefault(value, []).append(literal)
    net.restrict(x, Domain.of(by_value))
    for value, literals in by_value.items():
        net.clause([net.literal(x, value) ^ 1, *literals])


def _regular(
    net: Relations, xs: Ints, _: int, symbols: int, targets: Ints, start: int, final: Domain
) -> None:
    """The unrolled automaton, with a literal for each state and each step between two states."""
    layers: list[dict[tuple[int, int], list[int]]] = []  # the symbols from a state to a state
    reached, size = {start}, 0
    for x in xs:
        layer: dict[tuple[int, int], list[int]] = {}
        possible = list(net.domain(x) & Domain.range(1, symbols))
        for state in reached:
            for symbol in possible:
                if target := targets[(state - 1) * symbols + symbol - 1]:
                    layer.setdefault((state, target), []).append(symbol)
        layers.append(layer)
        reached = {target for _, target in layer}
        net.afford(size := size + 8 * len(layer))
    later = {state: net.boolean() for state in sorted(reached) if state in final}
    net.clause(later.values())
    for x, layer in zip(reversed(xs), reversed(layers), strict=True):
        leaving: dict[int, list[int]] = {}
        entering: dict[int, list[int]] = {state: [] for state in later}
        supports, sets = [], dict[tuple[int, ...], int]()
        for (state, target), read in layer.items():
            if target in later:
                if (key := tuple(read)) not in sets:
                    sets[key] = net.any_of([net.literal(x, symbol) for symbol in read])
                step = net.boolean()
                net.implications += (step, sets[key], step, later[target])
                leaving.setdefault(state, []).append(step)
                entering[target].append(step)
                supports += [(symbol, step) for symbol in read]
        for state, steps in entering.items():
            net.clause([later[state] ^ 1, *steps])
        _supported(net, x, supports)
        later = {state: net.any_of(steps) for state, steps in leaving.items()}
    net.clause(later.values())


NATIVES: dict[str, Callable[..., None]] = {
    "vcbls_all_different": _all_different,
    "vcbls_circuit": partial(_circuit, whole=True),
    "vcbls_subcircuit": partial(_circuit, whole=False),
    "vcbls_inverse": _inverse,
    "vcbls_cumulative": _cumulative,
    "vcbls_disjunctive": partial(_disjunctive, strict=False),
    "vcbls_disjunctive_strict": partial(_disjunctive, strict=True),
    "vcbls_diffn": partial(_diffn, strict=True),
    "vcbls_diffn_nonstrict": partial(_diffn, strict=False),
    "vcbls_table": _table,
    "vcbls_regular": _regular,
}
