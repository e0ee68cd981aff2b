"""lex_less, lex_lesseq, sort, arg_max and arg_min."""

from __future__ import annotations

from vcbls.propagation.native import Native
from vcbls.propagation.store import Store, Unsatisfiable


class Lexicographic(Native):
    def filter(self, store: Store) -> bool:
        xs, ys = self.args
        strict = self.name == "vcbls_lex_less"
        tie_fails = len(xs) >= len(ys) if strict else len(xs) > len(ys)
        pairs = list(zip(xs, ys, strict=False))
        store.work += len(pairs)
        for k, (x, y) in enumerate(pairs):
            if x is y or x.lo == x.hi == y.lo == y.hi:
                continue
            # The first open pair must differ if the rest cannot be in order.
            later = (u.lo > v.hi for u, v in pairs[k + 1 :] if u.lo != v.hi)
            gap = int(next(later, tie_fails))
            store.at_most(x, y.hi - gap)
            store.at_least(y, x.lo + gap)
            return bool(x.hi < y.lo)
        if tie_fails:
            raise Unsatisfiable
        return True


class Sort(Native):
    def filter(self, store: Store) -> bool:
        xs, ys = self.args
        if xs and len(xs) == len(ys):
            store.work += 8 * len(xs)
            lows, highs = sorted(x.lo for x in xs), sorted(x.hi for x in xs)
            for y, lo, hi in zip(ys, lows, highs, strict=True):
                store.within(y, lo, hi)
            least, most = ys[0].lo, ys[-1].hi
            for x in xs:
                store.within(x, least, most)
        return False


class ArgExtreme(Native):
    def filter(self, store: Store) -> bool:
        xs, index, first = self.args
        store.within(index, first, first + len(xs) - 1)
        store.work += 4 * len(xs)
        greatest = self.name == "vcbls_arg_max"
        spans = [(x.lo, x.hi) if greatest else (-x.hi, -x.lo) for x in xs]
        # Ties go to the first place.
        best = max((lo, -place) for place, (lo, _) in enumerate(spans, first))
        for place, (_, hi) in enumerate(spans, first):
            if (hi, -place) < best:
                store.remove(index, place)
        return False
