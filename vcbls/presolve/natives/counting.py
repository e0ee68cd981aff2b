"""count, among, global_cardinality, nvalue and bin_packing_load."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Sequence

from vcbls.model.domain import Domain
from vcbls.propagation.native import Native
from vcbls.propagation.store import Cell, Store, Unsatisfiable


def _settle(
    store: Store, value: int, sure: int, maybe: Sequence[Cell], least: int, most: int
) -> None:
    """Keeps the occurrences of a value within least..most: `sure`, and some of `maybe`."""
    if sure > most or sure + len(maybe) < least:
        raise Unsatisfiable
    if sure == most:
        for cell in maybe:
            store.remove(cell, value)
    elif sure + len(maybe) == least:
        for cell in maybe:
            store.fix(cell, value)


def _tally(
    store: Store, cells: Sequence[Cell], values: Sequence[int]
) -> tuple[Counter[int], dict[int, list[Cell]]]:
    """For each of the sorted values: how many cells have it, and which open cells may."""
    sure = Counter([cell.lo for cell in cells if cell.lo == cell.hi])
    maybe: dict[int, list[Cell]] = {value: [] for value in values}
    store.work += len(cells) + 6 * len(values)
    for cell in cells:
        if cell.lo != cell.hi:
            for lo, hi in cell.domain().intervals:
                reached = values[bisect_left(values, lo) : bisect_right(values, hi)]
                store.work += 6 + len(reached) // 2
                for value in reached:
                    maybe[value].append(cell)
    return sure, maybe


class Count(Native):
    wakes_on = "domains"

    def filter(self, store: Store) -> bool:
        cells, target, total = self.args
        if target.lo != target.hi:
            store.within(total, 0, len(cells))
            return False
        value = target.lo
        store.work += 2 * len(cells)
        holders = [cell for cell in cells if value in cell]
        maybe = [cell for cell in holders if cell.lo != cell.hi]
        sure = len(holders) - len(maybe)
        store.within(total, sure, len(holders))
        _settle(store, value, sure, maybe, total.lo, total.hi)
        return not maybe


class Among(Native):
    wakes_on = "domains"

    def filter(self, store: Store) -> bool:
        total, cells, counted = self.args
        sure, maybe = 0, []
        for cell in cells:
            if cell.lo == cell.hi:
                sure += cell.lo in counted
                continue
            store.work += 15
            domain = cell.domain()
            inside = domain & counted
            if inside == domain:
                sure += 1
            elif inside:
                maybe.append(cell)
        store.within(total, sure, sure + len(maybe))
        if total.hi == sure:
            for cell in maybe:
                store.restrict(cell, cell.domain() - counted)
        elif total.lo == sure + len(maybe):
            for cell in maybe:
                store.restrict(cell, counted)
        return not maybe


class Cardinality(Native):
    wakes_on = "domains"

    def filter(self, store: Store) -> bool:
        cells, cover, counts = self.args
        sure, maybe = _tally(store, cells, sorted(set(cover)))
        for value, count in zip(cover, counts, strict=True):
            store.within(count, sure[value], sure[value] + len(maybe[value]))
            _settle(store, value, sure[value], maybe[value], count.lo, count.hi)
        return False


class CardinalityBounds(Native):
    wakes_on = "domains"

    def filter(self, store: Store) -> bool:
        cells, cover, lows, ups = self.args
        sure, maybe = _tally(store, cells, sorted(set(cover)))
        entailed = True
        for value, low, up in zip(cover, lows, ups, strict=True):
            _settle(store, value, sure[value], maybe[value], low, up)
            entailed = entailed and low <= sure[value] and sure[value] + len(maybe[value]) <= up
        return entailed


class NumValues(Native):
    def filter(self, store: Store) -> bool:
        total, cells = self.args
        used = {cell.lo for cell in cells if cell.lo == cell.hi}
        rest = [cell for cell in cells if cell.lo != cell.hi]
        store.work += 2 * len(cells)
        if cells:
            width = max(cell.hi for cell in cells) - min(cell.lo for cell in cells) + 1
            store.within(total, max(len(used), 1), min(len(used) + len(rest), width))
        if total.hi == len(used):
            allowed = Domain.of(used)
            for cell in rest:
                store.restrict(cell, allowed)
        return False


class BinLoads(Native):
    wakes_on = "domains"

    def filter(self, store: Store) -> bool:
        loads, bins, weights, first = self.args
        if min(weights, default=0) < 0:
            return False
        sure, possible = [0] * len(loads), [0] * len(loads)
        loose = []
        for cell, weight in zip(bins, weights, strict=True):
            store.within(cell, first, first + len(loads) - 1)
            places = cell.values()
            store.work += 4 + 2 * len(places)
            for place in places:
                possible[place - first] += weight
            if len(places) == 1:
                sure[places[0] - first] += weight
            else:
                loose.append((cell, weight, places))
        for load, least, most in zip(loads, sure, possible, strict=True):
            store.within(load, least, most)
        rise = sum(weights) - sum(load.lo for load in loads)
        fall = sum(load.hi for load in loads) - sum(weights)
        for load in loads:
            store.within(load, load.hi - fall, load.lo + rise)
        for cell, weight, places in loose:
            for place in places:
                load = loads[place - first]
                if sure[place - first] + weight > load.hi:
                    store.remove(cell, place)
                elif possible[place - first] - weight < load.lo:
                    store.fix(cell, place)
        return False
