"""regular: the variables spell a word that an automaton accepts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from vcbls.constraints.context import Context, Meaning
from vcbls.constraints.predicate import Claim, Predicate, Rule
from vcbls.constraints.roles import Definition
from vcbls.graph.building.logic import FALSE, exactly
from vcbls.graph.building.nodes import ZERO, Expr, weighted
from vcbls.graph.graph import Ints
from vcbls.model.domain import Domain
from vcbls.model.model import Var
from vcbls.model.terms import Terms, domain_of
from vcbls.propagation.native import Native
from vcbls.propagation.store import Store, Unsatisfiable

# Propagation


class _Steps(dict[int, int]):
    """Maps a set of states to its neighbours under one symbol. Sets are bit masks."""

    _MOST = 4096  # answers remembered

    def __init__(self, neighbours: list[int], store: Store) -> None:
        self.neighbours = neighbours  # [states + 1]
        self.store = store

    def __missing__(self, states: int) -> int:
        if len(self) > self._MOST:
            self.clear()
        self.store.work += 4 + states.bit_count()
        reached, rest = 0, states
        while rest:
            state = rest.bit_length() - 1
            reached |= self.neighbours[state]
            rest ^= 1 << state
        self[states] = reached
        return reached


class Regular(Native):
    """One pass forwards for the states that are reached, one back for those that accept.

    The state is the word without its fixed ends, and the sets of states that it must run between.
    """

    wakes_on = "domains"
    _steps: tuple[list[_Steps], list[_Steps]] | None = None
    _MOST_BITS = 1 << 28  # in the masks of the transitions, which grow as the states squared

    def _tabulate(self, store: Store) -> tuple[list[_Steps], list[_Steps]]:
        _, num_states, num_symbols, table, _, _ = self.args
        forward = [[0] * (num_states + 1) for _ in range(num_symbols)]
        backward = [[0] * (num_states + 1) for _ in range(num_symbols)]
        for place, target in enumerate(table):
            if 1 <= target <= num_states:
                state, symbol = divmod(place, num_symbols)
                forward[symbol][state + 1] = 1 << target
                backward[symbol][target] |= 2 << state
        store.work += 2 * len(table)
        return [_Steps(row, store) for row in forward], [_Steps(row, store) for row in backward]

    def filter(self, store: Store) -> bool:
        cells, num_states, num_symbols, _, start, accepting = self.args
        if self.state is None:
            for cell in cells:
                store.within(cell, 1, num_symbols)
            if num_states**2 * num_symbols > self._MOST_BITS or not 1 <= start <= num_states:
                return False
            spans = (accepting & Domain.range(1, num_states)).intervals
            store.keep(self, (cells, 1 << start, sum((2 << hi) - (1 << lo) for lo, hi in spans)))
        if self._steps is None:
            self._steps = self._tabulate(store)
        forward, backward = self._steps
        cells, initial, final = self.state
        begin, end = 0, len(cells)
        while begin < end and cells[begin].lo == cells[begin].hi:
            initial = forward[cells[begin].lo - 1][initial]
            begin += 1
        while begin < end and cells[end - 1].lo == cells[end - 1].hi:
            end -= 1
            final = backward[cells[end].lo - 1][final]
        if end - begin < len(cells):
            cells = cells[begin:end]
            store.keep(self, (cells, initial, final))
        layers = []
        states, steps = initial, 0
        for cell in cells:
            lo, hi = cell.lo, cell.hi
            symbols = (lo,) if lo == hi else (lo, hi) if lo + 1 == hi else cell.values()
            layers.append((cell, symbols, states))
            reached = 0
            for symbol in symbols:
                reached |= forward[symbol - 1][states]
            states = reached
            steps += 1 + len(symbols)
        store.work += 2 * steps
        states &= final
        if not states:
            raise Unsatisfiable
        for cell, symbols, reached in reversed(layers):
            useful = 0
            for symbol in symbols:
                if sources := backward[symbol - 1][states] & reached:
                    useful |= sources
                else:
                    store.remove(cell, symbol)
            states = useful
        return not cells


# Classification


def _unroll(
    domains: Sequence[Domain],
    states: int,
    symbols: int,
    targets: Sequence[int],
    start: int,
    final: Domain,
) -> list[Ints] | None:
    """For each position, [live states, symbols] the next live state, or -1; None if no word fits.

    A state is live if an accepted word within the domains passes through it. Each position
    numbers its live states from 0.
    """
    step = np.zeros((states + 1, symbols), dtype=np.int64)  # state 0 rejects for good
    step[1:] = np.reshape(targets, (states, symbols))
    masks = {d: np.array([s in d for s in range(1, symbols + 1)]) for d in set(domains)}
    reached = np.array([start])
    layers = []
    for domain in domains:
        moves = step[reached] * masks[domain]
        layers.append((reached, moves))
        reached = np.unique(moves)
    live = np.array([state for state in reached.tolist() if state and state in final], dtype=int)
    unrolled = []
    for reached, moves in reversed(layers):
        number = np.full(states + 1, -1)
        number[live] = np.arange(len(live))
        following = number[moves]
        alive = (following >= 0).any(axis=1)
        unrolled.append(following[alive])
        live = reached[alive]
    return unrolled[::-1] if len(live) else None


def _has_word(xs: Terms, *automaton: Any) -> bool:
    return _unroll([domain_of(x) for x in xs], *automaton) is not None


# Lowering


def _repairs(following: Ints) -> Ints:
    """[states, symbols] the symbol itself if it leads on, otherwise the nearest that does."""
    width = following.shape[1]
    symbols = np.arange(width)
    below = np.maximum.accumulate(np.where(following >= 0, symbols, -2 * width), axis=1)
    above = np.minimum.accumulate(np.where(following >= 0, symbols, 3 * width)[:, ::-1], axis=1)[
        :, ::-1
    ]
    return np.where(symbols - below <= above - symbols, below, above)


def _read(cx: Context, symbols: Sequence[Expr], layers: list[Ints]) -> list[tuple[Expr, Ints]]:
    """Runs the automaton, repairing each symbol that leads nowhere.

    Gives, for each position, the place of (state, symbol) in its table of repairs, and the table.
    """
    state = ZERO
    steps = []
    for symbol, following in zip(symbols, layers, strict=True):
        repairs = _repairs(following)
        index = weighted(((following.shape[1], state), (1, symbol)), -1)
        steps.append((index, repairs))
        state = cx.nodes.lookup(index, np.take_along_axis(following, repairs, axis=1).ravel())
    return steps


def _lower(cx: Context, xs: Terms, states: int, symbols: int, *automaton: Any) -> Meaning:
    layers = _unroll([domain_of(x) for x in xs], states, symbols, *automaton)
    if layers is None:
        return Meaning([FALSE])
    conditions = [cx.within(x, Domain.range(1, symbols)) for x in xs]
    for x, (index, repairs) in zip(xs, _read(cx, [cx.value(x) for x in xs], layers), strict=True):
        possible = [symbol in domain_of(x) for symbol in range(1, symbols + 1)]
        repaired = (repairs != np.arange(symbols)) & possible
        conditions.append(cx.logic.test(cx.nodes.lookup(index, repaired.ravel()), exactly(0)))
    return Meaning(conditions)


def _solve(cx: Context, definition: Definition) -> Meaning:
    """Each variable is what the automaton makes of a wish, which is an input."""
    xs, states, symbols, *automaton = definition.constraint.args
    layers = _unroll([domain_of(x) for x in xs], states, symbols, *automaton)
    assert layers is not None
    wishes = []
    for x in xs:
        if isinstance(x, Var):
            cx.wishes[x] = len(cx.nodes.domains)
            wishes.append(cx.nodes.input(x.domain & Domain.range(1, symbols)))
        else:
            wishes.append(cx.value(x))
    steps = zip(xs, _read(cx, wishes, layers), strict=True)
    return Meaning(
        results=[
            (x, cx.nodes.lookup(index, repairs.ravel() + 1))
            for x, (index, repairs) in steps
            if isinstance(x, Var)
        ]
    )


def _is_automaton(args: tuple[Any, ...]) -> bool:
    states, symbols, transitions, start, accepting = args[1:6]
    return (
        1 <= start <= states
        and symbols >= 1
        and len(transitions) == states * symbols
        and all(0 <= target <= states for target in transitions)
        and not accepting - Domain.range(1, states)
    )


_AUTOMATON = Rule(
    _is_automaton,
    "the automaton must have Q * S transitions into 0..Q, and start and accept within 1..Q",
)

PREDICATES = (
    Predicate(
        "vcbls_regular",
        "var int[], int, int, int[], int, set",
        Regular,
        _lower,
        solve=_solve,
        rule=_AUTOMATON,
        claim=Claim(hardness=3, optional=True, decodable=_has_word),
    ),
)
