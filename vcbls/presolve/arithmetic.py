"""Products, quotients, remainders, powers, absolute values and extremes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from vcbls.presolve.linear import EQ, emit_equal, emit_fixed, linear
from vcbls.propagation.store import FAR, Call, Cell, Propagator, Store, Unsatisfiable


def _magnitude(cell: Cell) -> int:
    return max(-cell.lo, cell.hi)


def _quotient(x: int, y: int) -> int:
    """Division that truncates towards zero."""
    return x // y if (x < 0) == (y < 0) else -(-x // y)


def _divisors(cell: Cell) -> list[int]:
    """The values but zero at which a quotient by the cell is extreme."""
    return [value for value in (cell.lo, -1, 1, cell.hi) if value and cell.lo <= value <= cell.hi]


def _power(base: int, exponent: int) -> int:
    """For an exponent that is not negative; a result beyond FAR is cut off there."""
    if abs(base) <= 1:
        return base ** (exponent if exponent < 2 else 2 + exponent % 2)
    if (abs(base).bit_length() - 1) * exponent >= FAR.bit_length():
        return -FAR if base < 0 and exponent % 2 else FAR
    return max(-FAR, min(FAR, base**exponent))


class _Binary(Propagator):
    """`z = f(x, y)`."""

    __slots__ = ("x", "y", "z")
    name: str

    def __init__(self, x: Cell, y: Cell, z: Cell) -> None:
        super().__init__()
        self.x, self.y, self.z = x, y, z

    def apply(self, x: int, y: int) -> int:
        """Raises `Unsatisfiable` where the function is undefined."""
        raise NotImplementedError

    def narrow(self, store: Store) -> None:
        raise NotImplementedError

    def watch(self) -> bool:
        self.watch_bounds((self.x, self.y, self.z))
        return True

    def propagate(self, store: Store) -> bool:
        x, y = self.x, self.y
        if x.lo == x.hi and y.lo == y.hi:
            store.fix(self.z, self.apply(x.lo, y.lo))
            return True
        store.work += 25
        self.narrow(store)
        return False

    def emit(self) -> Iterable[Call]:
        x, y = self.x, self.y
        if x.lo == x.hi and y.lo == y.hi:
            return emit_fixed(self.z, self.apply(x.lo, y.lo))
        return ((self.name, (x.term, y.term, self.z.term)),)


class Times(_Binary):
    __slots__ = ()
    name = "int_times"

    def apply(self, x: int, y: int) -> int:
        return x * y

    def narrow(self, store: Store) -> None:
        x, y, z = self.x, self.y, self.z
        corners = (x.lo * y.lo, x.lo * y.hi, x.hi * y.lo, x.hi * y.hi)
        store.within(z, max(0, min(corners)) if x is y else min(corners), max(corners))
        nonzero = 0 not in z
        for factor, other in ((x, y), (y, x)):
            if nonzero:
                store.remove(factor, 0)
            if nonzero or 0 not in other:
                if other.lo > 0 and z.lo >= 0:
                    store.within(factor, -(-z.lo // other.hi), z.hi // other.lo)
                elif divisors := _divisors(other):
                    pairs = [(top, bottom) for top in (z.lo, z.hi) for bottom in divisors]
                    least = min(-(-top // bottom) for top, bottom in pairs)
                    store.within(factor, least, max(top // bottom for top, bottom in pairs))

    def emit(self) -> Iterable[Call]:
        for factor, other in ((self.x, self.y), (self.y, self.x)):
            if factor.lo == factor.hi:
                return linear(EQ, (factor.lo, -1), (other, self.z), 0).emit()
        return super().emit()


class Quotient(_Binary):
    __slots__ = ()
    name = "int_div"

    def apply(self, x: int, y: int) -> int:
        if not y:
            raise Unsatisfiable
        return _quotient(x, y)

    def narrow(self, store: Store) -> None:
        x, y, z = self.x, self.y, self.z
        store.remove(y, 0)
        corners = [_quotient(top, bottom) for top in (x.lo, x.hi) for bottom in _divisors(y)]
        store.within(z, min(corners), max(corners))
        products = (y.lo * z.lo, y.lo * z.hi, y.hi * z.lo, y.hi * z.hi)
        least, most, remainder = min(products), max(products), _magnitude(y) - 1
        # The remainder has the sign of the dividend, as the product has unless it is zero.
        store.within(
            x,
            least if least > 0 else least - remainder,
            most if most < 0 else most + remainder,
        )


class Remainder(_Binary):
    __slots__ = ()
    name = "int_mod"

    def apply(self, x: int, y: int) -> int:
        if not y:
            raise Unsatisfiable
        return x - y * _quotient(x, y)

    def narrow(self, store: Store) -> None:
        x, y, z = self.x, self.y, self.z
        store.remove(y, 0)
        limit = _magnitude(y) - 1
        store.within(z, max(min(x.lo, 0), -limit), min(max(x.hi, 0), limit))
        if z.lo > 0:
            store.at_least(x, z.lo)
        if z.hi < 0:
            store.at_most(x, z.hi)
        if y.lo == y.hi and z.lo == z.hi:
            store.within(x, x.lo + (z.lo - x.lo) % abs(y.lo), x.hi - (x.hi - z.lo) % abs(y.lo))


class Power(_Binary):
    __slots__ = ()
    name = "int_pow"

    def apply(self, x: int, y: int) -> int:
        if y >= 0:
            return _power(x, y)
        if not x:
            raise Unsatisfiable
        return _power(x, -y) if abs(x) == 1 else 0

    def narrow(self, store: Store) -> None:
        x, y = self.x, self.y
        if y.hi < 0:
            store.remove(x, 0)
        most = max(1, _power(_magnitude(x), max(y.hi, 0)))
        if x.lo > 0 and y.lo >= 0:
            least = _power(x.lo, y.lo)
        else:
            least = 0 if x.lo >= 0 or (y.lo == y.hi and y.lo % 2 == 0) else -most
        store.within(self.z, least, most)


class Absolute(Propagator):
    __slots__ = ("x", "y")

    def __init__(self, x: Cell, y: Cell) -> None:
        super().__init__()
        self.x, self.y = x, y

    def watch(self) -> bool:
        self.watch_bounds((self.x, self.y))
        return True

    def propagate(self, store: Store) -> bool:
        x, y = self.x, self.y
        store.work += 8
        store.within(y, max(0, x.lo, -x.hi), _magnitude(x))
        store.within(x, -y.hi, y.hi)
        if x.lo > -y.lo:
            store.at_least(x, y.lo)
        if x.hi < y.lo:
            store.at_most(x, -y.lo)
        return False

    def emit(self) -> Iterable[Call]:
        x, y = self.x, self.y
        if x.lo >= 0 or x.hi <= 0:
            return linear(EQ, (1 if x.lo >= 0 else -1, -1), (x, y), 0).emit()
        return (("int_abs", (x.term, y.term)),)


class Extreme(Propagator):
    """`result` is the greatest of the cells, or the least."""

    __slots__ = ("cells", "greatest", "result")

    def __init__(self, result: Cell, cells: Sequence[Cell], greatest: bool) -> None:
        super().__init__(costly=len(cells) > 8)
        self.result = result
        self.cells = tuple(dict.fromkeys(cells))
        self.greatest = greatest

    def watch(self) -> bool:
        self.watch_bounds((self.result, *self.cells))
        return True

    def _candidates(self) -> list[Cell]:
        """The cells that can reach the result; the others cannot pass it either."""
        if self.greatest:
            cells = [cell for cell in self.cells if cell.hi >= self.result.lo]
        else:
            cells = [cell for cell in self.cells if cell.lo <= self.result.hi]
        if not cells:
            raise Unsatisfiable
        return cells

    def propagate(self, store: Store) -> bool:
        result, cells = self.result, self._candidates()
        store.work += 8 + 2 * len(self.cells)
        pick = max if self.greatest else min
        store.within(result, pick([c.lo for c in cells]), pick([c.hi for c in cells]))
        if len(cells) == 1:
            store.within(cells[0], result.lo, result.hi)
        elif self.greatest:
            for cell in cells:
                if cell.hi > result.hi:
                    store.at_most(cell, result.hi)
        else:
            for cell in cells:
                if cell.lo < result.lo:
                    store.at_least(cell, result.lo)
        return False

    def emit(self) -> Iterable[Call]:
        cells = self._candidates()
        if self.greatest:
            best = max(cells, key=lambda cell: (cell.lo, cell.hi))
            cells = [cell for cell in cells if cell is best or cell.hi > best.lo]
        else:
            best = min(cells, key=lambda cell: (cell.hi, cell.lo))
            cells = [cell for cell in cells if cell is best or cell.lo < best.hi]
        if len(cells) == 1:
            return emit_equal(self.result, best)
        name = "array_int_maximum" if self.greatest else "array_int_minimum"
        return ((name, (self.result.term, tuple(cell.term for cell in cells))),)
