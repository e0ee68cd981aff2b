"""Functions that integers lack, as tables: of every value if there are few, or else of pieces."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from vcbls.floats.fixed import RESULT, Fixed, FixedPoint, Unit
from vcbls.floats.forms import Floats, Form, Lookup, Table
from vcbls.floats.functions import Interval
from vcbls.model.domain import Domain
from vcbls.model.model import Term, Var

Curve: TypeAlias = Callable[..., Any]

_ALL_ENTRIES = 1_000_000
_LARGEST_TABLE = 1 << 16
_PIECES = 256
_ZOOM = 32  # where the pieces at one end are poor, this share of the range gets pieces of its own
_HUGE = 1e100


class Curves:
    def __init__(self, point: FixedPoint, count: int) -> None:
        """There will be about `count` of them."""
        self._point, self._arithmetic = point, point.arithmetic
        self.used = False
        """Whether some function is only approximated."""
        self._count = _PIECES * (16 if point.bits > RESULT and count < 250 else 1)  # of pieces
        self._entries = min(max(_ALL_ENTRIES // max(count, 1), _PIECES), _LARGEST_TABLE)

    def tabulated(self, curve: Curve, args: Sequence[Form], limits: Interval) -> Form | None:
        """In double precision, if the arguments depend on integers with few values in all."""
        sources = list(dict.fromkeys(source for form in args for source in _sources(form)))
        sizes = [source.domain.hi - source.domain.lo + 1 for source in sources]
        if min(sizes, default=1) < 1 or math.prod(sizes) > self._entries:
            return None
        places = np.indices(sizes).reshape(len(sizes), math.prod(sizes))  # [sources, entries]
        grid = {x: row + x.domain.lo for x, row in zip(sources, places, strict=True)}
        values = np.broadcast_to(curve(*(_on(form, grid) for form in args)), places.shape[1:])
        strides = [math.prod(sizes[k + 1 :]) for k in range(len(sizes))]
        first = sum(stride * x.domain.lo for stride, x in zip(strides, sources, strict=True))
        index = self._arithmetic.linear(zip(strides, sources, strict=True))
        form = self.lookup(index, first, self._defined(index, first, values, limits))
        form.gridded = any(arg.gridded for arg in args)
        if any(arg.error for arg in args):
            nudged = curve(*(_on(arg, grid) + arg.error for arg in args))
            form.error = _usual(nudged - values)
        return form

    def approximated(self, curve: Curve, arg: Form, limits: Interval) -> Form:
        """A function of one float."""
        if exact := self.tabulated(curve, [arg], limits):
            return exact
        point = self._point
        x = point.shrunk(point.fixed(arg), RESULT)
        lo, hi = map(int, point.span(x.term))
        if (within := _ends_defined(curve, x.unit.size, lo, hi)) is not None:
            lo, hi = within
        point.restrict(x.term, lo, hi)
        if exact := self.tabulated(curve, [x.form()], limits):
            return exact

        def bounded(units: Floats) -> Floats:
            return _clipped(np.nan_to_num(curve(units * x.unit.size), nan=_HUGE), limits)

        self.used = True
        form = self._pieces(bounded, x.term, lo, hi, 2 if point.bits < RESULT else 3)
        samples = np.linspace(lo, hi, _PIECES)
        form.error += _usual(bounded(samples + x.error / x.unit.size) - bounded(samples))
        form.gridded = x.gridded
        return form

    def lookup(self, index: Term, first: int, table: Table) -> Form:
        size = max(-table.lo, table.hi)
        if isinstance(index, Var):
            return Form({Lookup(index, first, table): 1.0}, size=size)
        return Form({}, float(table.values[index - first]), size=size)

    def _defined(self, index: Term, first: int, values: Floats, limits: Interval) -> Table:
        """Forbids the entries at which the function is undefined."""
        finite = np.isfinite(values)
        if not finite.all():
            self._point.restrict_to(index, Domain.of((np.flatnonzero(finite) + first).tolist()))
            values = np.where(finite, values, values[finite][0] if finite.any() else 0.0)
        return Table(_clipped(values, limits))

    def _pieces(self, curve: Curve, x: Term, lo: int, hi: int, zooms: int) -> Form:
        """Linear between breakpoints. `x` lies in `lo..hi`, and `curve` takes it as it is."""
        arithmetic, point = self._arithmetic, self._point
        step = -(-(hi - lo + 1) // self._count)
        starts = np.arange(lo, hi + 1, step).astype(float)  # [pieces]
        ends = np.minimum(starts + step, hi)
        base = curve(starts)
        slopes = (curve(ends) - base) / np.maximum(ends - starts, 1)
        misses = np.abs(curve((starts + ends) / 2) - base - slopes * (ends - starts) / 2)
        worst = int(misses.argmax())
        poor = misses[worst] > max(1000 * np.median(misses), 1e-7 * np.ptp(base))
        if zooms and step > 1 and poor and min(worst, len(starts) - 1 - worst) < 2:
            # f(x) = f(min(x, cut)) + f(max(x, cut)) - f(cut)
            cut = lo + (hi - lo) // _ZOOM if worst < 2 else hi - (hi - lo) // _ZOOM
            deeper = (zooms - 1, 0) if worst < 2 else (0, zooms - 1)
            below = self._pieces(curve, arithmetic.least([x, cut]), lo, cut, deeper[0])
            above = self._pieces(curve, arithmetic.most([x, cut]), cut, hi, deeper[1])
            return Form.sum([(1, below), (1, above), (-1, Form.of(float(curve(np.float64(cut)))))])
        offset = arithmetic.minus(x, lo)
        if step == 1:
            return self.lookup(offset, 0, Table(base))
        piece = arithmetic.quotient(offset, step)
        # A variable of its own, since bounds on the difference would be as wide as the range.
        rest = arithmetic.remainder(offset, step)
        slope = point.shrunk(point.fixed(self.lookup(piece, 0, Table(slopes))), point.bits)
        rise = point.shrunk(point.times(slope, Fixed(rest, Unit(1.0), 0.0, False)), RESULT)
        form = Form.sum([(1, self.lookup(piece, 0, Table(base))), (1, rise.form())])
        form.error += 2 * _usual(misses)
        return form


def _sources(form: Form) -> list[Var]:
    return [atom.source if isinstance(atom, Lookup) else atom for atom in form.terms]


def one_table(args: Sequence[Form]) -> bool:
    """Whether they are tables over one integer, so that any function of them is another."""
    looked_up = any(Lookup in map(type, form.terms) for form in args)
    return looked_up and len({source for form in args for source in _sources(form)}) == 1


def _on(form: Form, grid: dict[Var, Any]) -> Any:
    """[entries] its values, from those of its integers."""
    total: Any = np.float64(form.constant)
    size = abs(total)
    for atom, c in form.terms.items():
        if isinstance(atom, Lookup):
            term = c * atom.table.values.take(grid[atom.source] - atom.first, mode="clip")
        else:
            term = c * grid[atom]
        total, size = total + term, np.maximum(size, np.abs(term))
    return np.where(np.abs(total) < 4e-16 * size, 0.0, total)  # as `system.total` has it


def _clipped(values: Floats, limits: Interval) -> Floats:
    """Values beyond the limits stay beyond them, but near enough to leave the others digits."""
    lo, hi = max(limits[0], -_HUGE), min(limits[1], _HUGE)
    margin = 16 * max(hi - lo, 1e-3 * max(abs(lo), abs(hi)), 1e-6)
    return np.clip(values, lo - margin, hi + margin)


def _ends_defined(curve: Curve, unit: float, lo: int, hi: int) -> tuple[int, int] | None:
    """The range without the stretch at either end on which the function is undefined."""
    probes = np.unique(np.linspace(lo, hi, _PIECES).astype(np.int64))
    good = probes[np.isfinite(curve(probes * unit))].tolist()
    if not good:
        return None

    def last_defined(inside: int, outside: int) -> int:
        while abs(outside - inside) > 1:
            middle = (inside + outside) // 2
            if np.isfinite(curve(np.float64(middle * unit))):
                inside = middle
            else:
                outside = middle
        return inside

    return last_defined(good[0], lo - 1), last_defined(good[-1], hi + 1)


def _usual(differences: Floats) -> float:
    """A size that few of them pass."""
    sizes = np.abs(differences[np.isfinite(differences)])
    return float(np.quantile(sizes, 0.9)) if sizes.size else 0.0
