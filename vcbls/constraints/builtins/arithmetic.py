"""Products, quotients, remainders, powers and absolute values."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from vcbls.constraints.builtins.linear import EQ, emit_fixed, linear
from vcbls.constraints.context import Context, Meaning
from vcbls.constraints.predicate import Builder, Predicate, result_at
from vcbls.constraints.roles import Definition
from vcbls.graph.building.logic import Formula, at_least, exactly, negation
from vcbls.graph.building.nodes import Expr
from vcbls.graph.evaluate import divide, power
from vcbls.graph.graph import NARROW_LIMIT, WIDE_LIMIT, Op
from vcbls.model.domain import UNBOUNDED, Domain
from vcbls.model.model import Term, Var
from vcbls.model.terms import domain_of, is_binary
from vcbls.propagation.store import FAR, Call, Cell, Propagator, Store, Unsatisfiable

_TABULATED = 1 << 10  # a function of fewer values than this becomes a table
_LARGEST_POWER = WIDE_LIMIT >> 2

# Propagation


def _magnitude(cell: Cell) -> int:
    return max(-cell.lo, cell.hi)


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
        return divide(x, y)

    def narrow(self, store: Store) -> None:
        x, y, z = self.x, self.y, self.z
        store.remove(y, 0)
        corners = [divide(top, bottom) for top in (x.lo, x.hi) for bottom in _divisors(y)]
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
        return x - y * divide(x, y)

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


def _built(kind: Callable[..., Propagator]) -> Builder:
    return lambda space, *terms: kind(*space.cells(terms))


# Classification


def _product_image(definition: Definition, _: Var) -> Domain:
    x, y = map(domain_of, definition.constraint.args[:2])
    if not (x.bounded and y.bounded):
        return UNBOUNDED
    corners = [a * b for a in (x.lo, x.hi) for b in (y.lo, y.hi)]
    return Domain.range(min(corners), max(corners))


def _absolute_image(definition: Definition, _: Var) -> Domain:
    x = domain_of(definition.constraint.args[0])
    return (x | x.mapped(-1, 0)) & at_least(0)


# Lowering


def _reach(cx: Context, expr: Expr) -> int:
    return max(map(abs, cx.nodes.bounds(expr)))


def _tabulated(cx: Context, x: Term, function: Callable[[int], int]) -> Expr | None:
    lo, hi = cx.hull([x])
    if hi - lo >= _TABULATED:
        return None
    return cx.nodes.lookup(cx.value(x).shifted(-lo), [function(v) for v in range(lo, hi + 1)])


def _nonzero(cx: Context, term: Term) -> Formula:
    return negation(cx.within(term, exactly(0)))


def _lower_times(cx: Context, x: Term, y: Term, z: Term) -> Meaning:
    if is_binary(x) and is_binary(y) and is_binary(z):
        return Meaning(results=[(z, cx.logic.all_of((cx.formula(x), cx.formula(y))))])
    left, right = cx.value(x), cx.value(y)
    if _reach(cx, left) * _reach(cx, right) > NARROW_LIMIT:
        left, right = cx.clamped(x), cx.clamped(y)
    return Meaning(results=[(z, cx.nodes.product(left, right))])


def _divided(cx: Context, x: Expr, y: Expr) -> Expr:
    lo, hi = cx.nodes.bounds(y)
    divisors = {lo, hi} | {d for d in (-1, 0, 1) if lo <= d <= hi}
    corners = [divide(a, b) for a in cx.nodes.bounds(x) for b in divisors]
    return cx.nodes.apply(Op.DIVIDE, x, [y], min(corners), max(corners))


def _lower_div(cx: Context, x: Term, y: Term, z: Term) -> Meaning:
    return Meaning([_nonzero(cx, y)], [(z, _divided(cx, cx.value(x), cx.value(y)))])


def _lower_mod(cx: Context, x: Term, y: Term, z: Term) -> Meaning:
    value = _tabulated(cx, x, lambda v: v - y * divide(v, y)) if isinstance(y, int) else None
    if value is None:
        dividend, divisor = cx.value(x), cx.value(y)
        whole = cx.nodes.product(_divided(cx, dividend, divisor), divisor)
        lo, hi = cx.nodes.bounds(dividend)
        largest = max(_reach(cx, divisor) - 1, 0)
        value = cx.nodes.shaped(
            dividend.minus(whole), max(min(lo, 0), -largest), min(max(hi, 0), largest)
        )
    return Meaning([_nonzero(cx, y)], [(z, value)])


def _root(limit: int, exponent: int) -> int:
    """The largest base whose power is at most `limit`."""
    root = round(limit ** (1 / exponent)) if exponent > 1 else limit
    while root**exponent > limit:
        root -= 1
    return int(root)


def _lower_pow(cx: Context, x: Term, y: Term, z: Term) -> Meaning:
    nodes, logic = cx.nodes, cx.logic
    conditions = [logic.any_of((_nonzero(cx, x), cx.within(y, at_least(0))))]
    base, exponent = cx.clamped(x), cx.clamped(y)
    widest, highest = max(_reach(cx, base), 1), max(nodes.bounds(exponent)[1], 0)
    wanted = max(-domain_of(z).lo, domain_of(z).hi, 1)
    limit = power(widest, min(highest, 64))
    if limit > max(min(wanted, _LARGEST_POWER), NARROW_LIMIT):
        # The base is cut back to what the exponent allows, and a row objects if that changes it.
        cx.exact &= wanted <= _LARGEST_POWER
        limit = min(wanted, _LARGEST_POWER)
        roots = [widest] + [min(_root(limit, k), widest) for k in range(1, 65)]
        reach = nodes.lookup(exponent, roots)
        conditions.append(logic.less_equal(nodes.shaped(base, fold=0), reach))
        base = nodes.maximum((nodes.minimum((base, reach)), reach.scaled(-1)))
    even = not exponent.terms and exponent.const % 2 == 0
    lo = 0 if even or nodes.bounds(base)[0] >= 0 else -limit
    return Meaning(conditions, [(z, nodes.apply(Op.POWER, base, [exponent], lo, limit))])


def _lower_abs(cx: Context, x: Term, y: Term) -> Meaning:
    return Meaning(results=[(y, cx.nodes.shaped(cx.value(x), fold=0))])


_BINARY = "var int, var int, var int"
_LAST = result_at(-1)

PREDICATES = (
    Predicate(
        "int_times", _BINARY, _built(Times), _lower_times, functions=_LAST, image=_product_image
    ),
    Predicate("int_div", _BINARY, _built(Quotient), _lower_div, functions=_LAST),
    Predicate("int_mod", _BINARY, _built(Remainder), _lower_mod, functions=_LAST),
    Predicate("int_pow", _BINARY, _built(Power), _lower_pow, functions=_LAST),
    Predicate("int_pow_fixed", "var int, int, var int", _built(Power)),
    Predicate(
        "int_abs",
        "var int, var int",
        _built(Absolute),
        _lower_abs,
        functions=_LAST,
        image=_absolute_image,
    ),
)
