"""The paper's search on a score table. It has the phases and the registers of `step`.

A turn of the loop ranks the moves of some pages, or makes the chosen move. The cursor's segments
are pages. Swaps among many Booleans have no lanes of their own: each *pivot*, a Boolean of the
rarer value, is flipped for a moment, and the flips of the others then score its swaps.
"""

from __future__ import annotations

from enum import IntEnum, auto
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from vcbls.kernels.arena.machine import LANES, Machine, real
from vcbls.kernels.arena.records import PROGRAM_REGISTERS, Register, Slot, SlotLane, objective
from vcbls.kernels.moves.enumeration import Cursor
from vcbls.kernels.neighbourhood.cells import CellMachine, lowest
from vcbls.kernels.neighbourhood.records import NEVER, Kind, Page, Tabled, Values, ValuesLane
from vcbls.kernels.neighbourhood.upkeep import commit, refresh, total
from vcbls.kernels.tabu.step import Phase, Tabu, conclude, forbid, going, rank


class Choice(IntEnum):
    """The pending move: a lane of the page at `Tabu.PENDING_END`, if that is not 0."""

    LANE = PROGRAM_REGISTERS + 64
    PIVOT_PAGE = auto()  # or 0
    PIVOT_LANE = auto()
    SURVEY = auto()  # a call only brings all pages up to date


class _Turn(NamedTuple):
    """In registers. A turn makes a move, ranks pages, and makes another move."""

    first_page: int  # or 0
    first_lane: int
    second_page: int
    second_lane: int
    begin: int
    end: int
    wanted: int  # a bit for each lane that is ranked; around a pivot, for the 1s or the 0s
    pivot: int  # its page, or 0
    until: int  # the pivot's, as are the next two
    violation: int
    change: int
    objective: int  # its value without the pivot's flip


_TURN = _Turn(*range(max(Choice) + 1, max(Choice) + 1 + len(_Turn._fields)))


def tabled_tabu(machine: Machine, kinds: tuple[Kind, ...] = tuple(Kind)) -> None:
    """Searches until a limit or an event, on pages of these kinds."""
    m = CellMachine(machine.arena, kinds=kinds)

    def turn(_: None) -> None:
        chosen = m[Tabu.CHOSEN] != 0

        def half(k: Array) -> None:
            address, lane = m.record(_TURN.first_page + 2 * k, 2)
            m.when(address != 0, lambda: _play(m, Page(m, address), lane, chosen))
            m.each(m[_TURN.begin], jnp.where(chosen | (k > 0), 0, m[_TURN.end]), scan, Page.WORDS)

        def scan(address: Array) -> None:
            _scan(m, Page(m, address))

        def recall() -> None:
            page = m[Tabu.PENDING_END]
            m[_TURN.first_page], m[_TURN.first_lane] = page, m[Choice.LANE]
            m[_TURN.second_page] = jnp.where(page != 0, m[Choice.PIVOT_PAGE], 0)
            m[_TURN.second_lane] = m[Choice.PIVOT_LANE]

        m.when(chosen, recall)
        m.when(~chosen, lambda: _advance(m))
        m.each(0, 1 + m.word(m[_TURN.second_page] != 0), half)
        m.when(chosen, lambda: conclude(m, lambda: total(m)))
        m.add(Register.WORK, m.word(10))

    m.loop(lambda _: going(m) & (m[Choice.SURVEY] * m[Tabu.CHOSEN] == 0), turn, None)
    machine.arena = m.arena


def _play(m: CellMachine, page: Page, lane: Array, for_good: Array) -> None:
    def moved(node: Tabled) -> None:
        m.when(for_good, lambda: forbid(m, node))

    refresh(m, page)
    m[_TURN.until] = m[page.address + Page.until + lane]
    m[_TURN.violation] = m[page.address + Page.violation + lane]
    m[_TURN.change] = SlotLane(m, page.objective + lane).of_value
    # A pivot's flip is taken back before any other page is looked at.
    begin, end = Page(m, page.run).cells, Page(m, page.run_end - Page.WORDS).cells_end
    commit(
        m, page, lane, moved, (jnp.where(for_good, 0, begin), jnp.where(for_good, m.largest, end))
    )


def _advance(m: CellMachine) -> None:
    """Sets out the next turn of the sweep, and moves the cursor past it."""
    page, column, end = Page(m, m[Cursor.SEGMENT]), m[Cursor.COLUMN], m[Cursor.END]
    greedy = m[Tabu.PHASE] == Phase.GREEDY
    pivots = (page.kind == Kind.PIVOTS) & (m[Choice.SURVEY] == 0)
    for register in (_TURN.first_page, _TURN.second_page, _TURN.pivot):
        m[register] = 0
    m[_TURN.begin], m[_TURN.wanted], m[_TURN.objective] = page.address, -1, objective(m).value
    m[_TURN.end] = m[Cursor.SEGMENT] = page.run_end

    def single_out() -> None:
        """The input of lane COLUMN has a run of lanes, or whole pages."""
        node, inputs = ValuesLane(m, page.lanes + column).input, Values(m, page.lanes).inputs
        after = m.loop(
            lambda at: (at < end) & (ValuesLane(m, Page(m, at).lanes).input == node),
            lambda at: at + Page.WORDS,
            page.address + Page.WORDS,
        )
        later = (m.lanes() > column) & (inputs != node) & (inputs != 0)
        following = m.settled(jnp.where(later, m.lanes(), LANES).min())
        m[_TURN.wanted], m[_TURN.end] = m.bits(inputs == node), after
        m[Cursor.SEGMENT] = jnp.where(following < LANES, page.address, after)
        m[Cursor.COLUMN] = following & (LANES - 1)

    m.when(greedy, single_out)
    m.when(pivots, lambda: _take_pivot(m, page, column))
    ended = m[Cursor.SEGMENT] == end
    m[Cursor.SEGMENT] = jnp.where(ended, m[Cursor.FIRST], m[Cursor.SEGMENT])
    m[Tabu.CYCLE_ENDED], m[Tabu.CHOSEN] = ended, ended | greedy


def _take_pivot(m: CellMachine, page: Page, column: Array) -> None:
    """The page's first pivot from lane `column` on, if it has one."""
    held = page.hold(Page.ones, Page.run_end)

    def count(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        each = Page(m, carry[0]).hold(Page.ones, Page.filled)
        more = 2 * lax.population_count(each.ones) - lax.population_count(each.filled)
        return carry[0] + Page.WORDS, carry[1] + more

    excess = m.loop(lambda carry: carry[0] < held.run_end, count, (held.run, m.word(0)))[1]
    rare = jnp.where(excess > 0, held.filled & ~held.ones, held.ones) & (-1 << column)
    lane, address = lowest(rare), jnp.where(rare != 0, page.address, 0)
    more = rare & (rare - 1) != 0
    m[_TURN.first_page] = m[_TURN.second_page] = m[_TURN.pivot] = address
    m[_TURN.first_lane] = m[_TURN.second_lane] = lane
    m[_TURN.begin], m[_TURN.end] = held.run, jnp.where(rare != 0, held.run_end, 0)
    m[_TURN.wanted] = jnp.where(excess > 0, 0, -1)
    m[Cursor.SEGMENT] = jnp.where(more, page.address, page.address + Page.WORDS)
    m[Cursor.COLUMN] = jnp.where(more, lane + 1, 0)


def _scan(m: CellMachine, page: Page) -> None:
    """Brings a page up to date, and ranks its moves."""
    page.stale = page.stale | m.word(page.kind == Kind.MENU)
    refresh(m, page)
    held = page.hold(Page.valid, Page.ones)
    wanted, pivot, until, violation, change, base = m.record(_TURN.wanted, 6)
    own = jnp.where(pivot == page.address, m.word(1) << m[_TURN.first_lane], 0)
    lanes = m.settled(held.valid & jnp.where(pivot != 0, (held.ones ^ wanted) & ~own, wanted))

    def remember(lane: Array) -> None:
        m[Tabu.PENDING_END], m[Choice.LANE] = page.address, lane
        m[Choice.PIVOT_PAGE], m[Choice.PIVOT_LANE] = pivot, m[_TURN.first_lane]

    def compare() -> None:
        m.add(Tabu.MOVES, lax.population_count(lanes))
        first = jnp.minimum(page.until, jnp.where(pivot != 0, until, NEVER))
        score = real(page.violation) + real(jnp.where(pivot != 0, violation, 0))
        changes = Slot(m, held.objective).of_value + jnp.where(pivot != 0, change, 0)
        valid = (lanes >> m.lanes()) & 1 != 0
        rank(m, valid, first <= m[Tabu.CLOCK], score, base, changes, remember)

    m.when(lanes != 0, compare)
    m.add(Register.WORK, m.word(3))
