"""The operators other than LINEAR, for one cell of a score table. See `graph.Op`."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from vcbls.graph.graph import Op
from vcbls.kernels.arena.machine import LANES, clamp
from vcbls.kernels.arena.operators import cycle
from vcbls.kernels.arena.records import RAW, SLOT, Node, Register, Slot, SlotLane, Source
from vcbls.kernels.arena.views import Words
from vcbls.kernels.arithmetic import divide, power
from vcbls.kernels.neighbourhood.cells import CellMachine
from vcbls.kernels.neighbourhood.records import Load, LoadLane
from vcbls.xla.pin import pin


def apply(m: CellMachine, cell: Array, node: Node) -> None:
    """Leaves at RAW the node's raw result after each move. `node` holds its sum and operator."""
    op = node.op

    def lookup() -> None:
        held = node.hold(Node.offset, Node.size)
        places = m.settled(clamp(node.sum + m.peek(cell), 0, held.size - 1) + held.offset.address)
        m[RAW] = m.gather(places)

    def with_arguments() -> None:
        held, cells = node.hold(Node.args, Node.args_end), m.link(cell).args
        m.when_among(op, [Op.MAX], lambda: _maximum(m, cell, held, cells))
        m.when_among(op, [Op.ELEMENT], lambda: _element(m, cell, held, cells))
        m.when_among(op, [Op.ITEM], lambda: _item(m, cell, held, Load(m, cells.address)))
        m.when((op > Op.ELEMENT) & (op != Op.ITEM), lambda: _rare(m, cell, held, cells))

    m.when_among(op, [Op.LOOKUP], lookup)
    m.when_among(op, list(Op)[Op.MAX :], with_arguments)


def _after(m: CellMachine, node: Node, cell: Array) -> Array:
    """[lanes] the node's value after each move. It is a `peek`."""
    return node.value + m.peek(cell + Slot.of_value)


def _argument(m: CellMachine, node: Node, cells: Words, places: Array) -> Array:
    """[lanes] after each move, the value of the argument at its own place."""
    return node.argument(places).value + SlotLane(m, cells[places] + m.lanes()).of_value


def _maximum(m: CellMachine, cell: Array, node: Node, cells: Words) -> None:
    def term(at: Array) -> Array:
        arg = Source(m, at)
        return m.settled(arg.coef * _after(m, Node(m, arg.node), cells[at - node.args]))

    def one(at: Array) -> None:
        value = term(at)
        m.update(RAW, lambda most: jnp.maximum(most, value))

    m[RAW] = jnp.full(LANES, -m.largest, m.dtype)
    m.each(node.args, node.args_end, one)
    m.add(RAW, m.settled(node.sum + m.peek(cell)))


def _element(m: CellMachine, cell: Array, node: Node, cells: Words) -> None:
    """Few lanes select another argument as a rule, so those are looked up one by one."""
    last = node.args_end - node.args - 1
    home = clamp(node.sum, 0, last)

    def select(lane: Array) -> None:
        place = clamp(node.sum + m[cell + lane], 0, last)
        m[RAW + lane] = node.argument(place).value + SlotLane(m, cells[place] + lane).of_value

    others = m.bits(m.peek(cell) != 0)
    m[RAW] = m.settled(_after(m, node.argument(home), cells[home]))
    m.each_bit(others, select)


def _rare(m: CellMachine, cell: Array, node: Node, cells: Words) -> None:
    op = node.op

    def arithmetic() -> None:
        sums = m.settled(node.sum + m.peek(cell))
        other = m.settled(_after(m, node.argument(), cells[0]))
        m[RAW] = sums * other
        m.when_among(op, [Op.DIVIDE], lambda: m.__setitem__(RAW, divide(sums, other)))
        m.when_among(op, [Op.POWER], lambda: m.__setitem__(RAW, power(sums, other)))

    m.when_among(op, [Op.PRODUCT, Op.DIVIDE, Op.POWER], arithmetic)
    m.when_among(op, [Op.CYCLE], lambda: _cycle(m, cell, node, cells))
    m.when_among(op, [Op.SPAN], lambda: _span(m, cell, node, Load(m, cells.address)))


def _cycle(m: CellMachine, cell: Array, node: Node, cells: Words) -> None:
    start, count = m.settled(node.sum + m.peek(cell)), node.args_end - node.args
    steps, length = cycle(m, start, count, lambda at: _argument(m, node, cells, at))
    m[RAW] = length
    m.add(Register.WORK, 12 * steps)


def _item(m: CellMachine, cell: Array, node: Node, load: Load) -> None:
    """Takes back from the bins what the cell had added, and adds what the moves now do."""
    load, size, old_weight = load.hold(last=Load.home), node.size, node.argument().value
    of_sum, gain = m.peek(cell), m.peek(load.weight_cell + Slot.of_value)
    moved, sums, home = (of_sum | gain) != 0, node.sum + of_sum, clamp(node.sum, 0, size - 1)
    lands = moved & (sums >= 0) & (sums < size)
    left = m.settled(jnp.where(moved & (home == node.sum), old_weight, 0))
    weight = m.settled(jnp.where(lands, old_weight + gain, 0))
    begin = m.settled(jnp.where(lands, sums, 0))
    had = [m.peek(load.address + field) for field in (Load.begin, Load.weight, Load.left)]
    changed = m.bits((begin != had[0]) | (weight != had[1]))
    leaves = m.bits(jnp.where(home == load.home, left != had[2], (left | had[2]) != 0))
    m[RAW] = m.settled(sums)

    def leave() -> None:
        for place, amount in ((load.home, load.left), (home, -left)):
            m.add(load.bins + SLOT * place, amount)
            m.mark(load.bins + SLOT * place)
        load.left = left

    def land(lane: Array) -> None:
        was, index = LoadLane(m, load.address + lane), lane.astype(jnp.uint32)
        for place, amount in ((was.begin, -was.weight), (begin[index], weight[index])):
            m.add(load.bins + SLOT * place + lane, amount)
            m.mark(load.bins + SLOT * place, amount != 0)

    m.when(leaves != 0, leave)
    m.each_bit(changed, land)
    load.home, load.begin, load.weight = home, begin, weight


def _span(m: CellMachine, cell: Array, node: Node, load: Load) -> None:
    """As `_item`, for runs of bins."""
    load, size = load.hold(last=Load.home_end), node.size
    old_weight, old_length = node.argument(0).value, node.argument(1).value
    of_sum, gain = m.load(cell), Slot(m, load.weight_cell).of_value
    growth = Slot(m, load.length_cell).of_value
    moved, sums = (of_sum | gain | growth) != 0, node.sum + of_sum
    home, home_end = jnp.maximum(node.sum, 0), jnp.minimum(node.sum + old_length, size)
    left = pin(jnp.where(moved, old_weight, 0))
    weight = pin(jnp.where(moved, old_weight + gain, 0))
    begin = pin(jnp.where(moved, jnp.maximum(sums, 0), 0))
    end = pin(jnp.where(moved, jnp.minimum(sums + old_length + growth, size), 0))
    old_begin, old_end, had, had_left = load.begin, load.end, load.weight, load.left
    lands = (begin != old_begin) | (end != old_end) | (weight != had)
    leaves = (home != load.home) | (home_end != load.home_end) | (left != had_left)
    runs = [
        (old_begin, old_end, jnp.where(lands, -had, 0)),
        (begin, end, jnp.where(lands, weight, 0)),
        (load.home, load.home_end, jnp.where(leaves, had_left, 0)),
        (home, home_end, jnp.where(leaves, -left, 0)),
    ]

    def one(k: Array) -> None:
        turns = [k == turn for turn in range(len(runs))]
        chosen = (jnp.select(turns, parts) for parts in zip(*runs, strict=True))
        _cover(m, load.bins, size, *map(pin, chosen))

    m.when((lands | leaves).any(), lambda: m.each(0, len(runs), one))
    load.home, load.home_end, load.left = home, home_end, left
    load.begin, load.end, load.weight = begin, end, weight
    m[RAW] = sums


def _cover(
    m: CellMachine, bins: Array, size: Array, begin: Array, end: Array, weight: Array
) -> None:
    """Adds `weight` to the cells of the bins from `begin` to `end`. All three are [lanes]."""
    end = pin(jnp.where((weight != 0) & (begin < end), end, 0))

    def add(at: Array) -> None:
        m.update(
            bins + SLOT * at, lambda sums: sums + jnp.where((begin <= at) & (at < end), weight, 0)
        )
        m.mark(bins + SLOT * at)

    def following(at: Array) -> Array:
        return jnp.where(at < end, jnp.maximum(begin, at), size).min()

    def run(at: Array) -> Array:
        stop = pin(jnp.where(begin <= at, end, 0).max())
        m.each(at, stop, add)
        m.add(Register.WORK, stop - at)
        return following(stop)

    m.loop(lambda at: at < size, run, following(m.word(0)))
