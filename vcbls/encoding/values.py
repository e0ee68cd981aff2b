"""Literals that say "x is v". They give domains holes, and make most globals clauses and rows."""

from __future__ import annotations

from vcbls.encoding.kinds import FALSE, NOWHERE, TRUE, Kind
from vcbls.encoding.network import Network, Propagator
from vcbls.model.domain import Domain

_MANY = 20  # pieces: with fewer, an exact count of values is worth denying every literal
SMALL = 130
"""With at most this many values, a variable gets a literal for each wherever that could help."""


class Values(Network):
    """Its `close` ties each variable to its literals, once all have been asked for."""

    def __init__(self) -> None:
        super().__init__()
        self.parents: list[int] = []  # (literal, the variable that it is a value of)
        self._twins: list[int] = []
        # These are by variables, which are even.
        self._holed: dict[int, Domain] = {}
        self._allowed: dict[int, Domain] = {}
        self._literals_of: dict[int, dict[int, int]] = {}
        self._images: dict[int, tuple[int, int, int]] = {}  # (y, a, b), where x = a * y + b
        self._looked_up: set[int] = set()
        self._signals: dict[int, int] = {}  # rises as it narrows; "it is fixed" is the next

    def integer(self, domain: Domain) -> int:
        x = self.variable(domain.lo, domain.hi)
        if domain.has_holes:
            self._holed[x] = domain
        return x

    def domain(self, x: int) -> Domain:
        if holed := self._holed.get(x & ~1):
            return holed.mapped(-1, 1) if x & 1 else holed
        return Domain(((self.low[x], 1 - self.low[x ^ 1]),))

    def size(self, x: int) -> int:
        holed = self._holed.get(x & ~1)
        return holed.size if holed else 2 - self.low[x] - self.low[x ^ 1]

    def restrict(self, x: int, allowed: Domain) -> None:
        """Rules out the other values. They stay in `domain`, on which literals already rely."""
        if x & 1:
            x, allowed = x ^ 1, allowed.mapped(-1, 1)
        if self.size(x) <= 2:
            for value in self.domain(x) - allowed:
                self.implies(self.literal(x, value), FALSE)
        else:
            self._allowed[x] = allowed & self._allowed.get(x, allowed)

    def share_literals(self, x: int, y: int, scale: int, shift: int) -> None:
        """Takes the fact that x = scale * y + shift, before any literal of x is asked for."""
        root = y
        while root in self._images:
            root = self._images[root][0]
        if x not in self._images and root != x and not (x | y) & 1:
            self._images[x] = (y, scale, shift)

    def literal(self, x: int, value: int, twin: int | None = None) -> int:
        """The literal for `x = value`. A `twin` means the same, and serves if there is none yet."""
        if x & 1:
            x, value = x ^ 1, 1 - value
        known = self._literals_of.get(x)
        found = known.get(value) if known else None
        if found is None:
            found = self._new_literal(x, value, twin)
        if twin is not None:
            self.same(found, twin)
            self._twins.append(twin)
        return found

    def literals(self, x: int) -> dict[int, int]:
        """One for every value."""
        self.afford(20 * self.size(x))
        return {value: self.literal(x, value) for value in self.domain(x)}

    def look_up(self, x: int, most: int | None = SMALL) -> bool:
        """Lets propagators find x's literals by value, unless it has more than `most` values."""
        x &= ~1
        if x not in self._looked_up:
            size, span = self.size(x), self.high(x) - self.low[x]
            if most is not None and (size > most or span > 16 * size + 256):
                return False
            self.afford(2 * span)
            self.literals(x)
            self._looked_up.add(x)
        return True

    def on_change(self, x: int) -> list[int]:
        """What to watch, to be woken whenever x loses a value."""
        return [self._signal(x)] if self._signalling(x) else [x, x ^ 1]

    def on_fixing(self, x: int) -> list[int]:
        return [self._signal(x) + 2] if self._signalling(x) else [x, x ^ 1]

    def close(self) -> dict[int, int]:
        """Gives, for each variable with pieces, the propagator whose slack counts its values."""
        for x in sorted(self._looked_up):
            values = range(self.low[x], self.high(x) + 1)
            place = self.store([self.literal(x, value) for value in values])
            self.lookups[x] = place.start - values.start
            self.lookups[x ^ 1] = len(self.items) - self.low[x ^ 1]
            self.items += self.items[place.start : place.stop][::-1]
        counters, heeded = {}, self._heeded()
        for x in sorted(self._literals_of.keys() | self._holed.keys() | self._allowed.keys()):
            counters[x] = len(self.propagators)
            self._tie(x, heeded)
        return counters

    def _heeded(self) -> set[int]:
        """The literals whose truth something waits for, other than the variables' own pieces."""
        heeded = {
            *self.row_variables,
            *self.implications[::2],
            *self.arcs[::4],
            *self.watches[1::3],
        }
        heeded.update(literal ^ 1 for literal in (*self.implications[1::2], *self._twins))
        return heeded

    def _new_literal(self, x: int, value: int, twin: int | None) -> int:
        lo, hi, holed = self.low[x], 1 - self.low[x ^ 1], self._holed.get(x)
        image = self._images.get(x)
        if not lo <= value <= hi or (holed and value not in holed):
            return FALSE
        if lo == hi:
            return TRUE
        if lo == 0 and hi == 1:
            return x ^ (1 - value)
        if image:
            root, remainder = divmod(value - image[2], image[1])
            found = FALSE if remainder else self.literal(image[0], root, twin)
        else:
            found = self.boolean() if twin is None else twin
            self.parents += (found, x)
        self._literals_of.setdefault(x, {})[value] = found
        return found

    def _signalling(self, x: int) -> bool:
        return x & ~1 in self._looked_up and x & ~1 in self._literals_of

    def _signal(self, x: int) -> int:
        if x & ~1 not in self._signals:
            self._signals[x & ~1] = self.variable(-2 * self.size(x), 0)
            self.boolean()
        return self._signals[x & ~1]

    def _tie(self, x: int, heeded: set[int]) -> None:
        """Cuts the domain into the values that have literals, and the stretches between them."""
        known = self._literals_of.get(x, {})
        domain = self.domain(x)
        if x in self._allowed:
            domain &= self._allowed[x]
            for value in [value for value in known if value not in domain]:
                self.implies(known.pop(value), FALSE)
        pieces = [(value, value, literal) for value, literal in known.items()]
        if len(known) < domain.size:
            rest = domain - Domain.of(known)
            pieces += [(lo, hi, self.boolean()) for lo, hi in rest.intervals]
        pieces = sorted(pieces) or [(self.low[x], self.low[x], FALSE)]
        number, least, most = len(self.propagators), self.low[x], self.high(x)
        watches, arcs, items = self.watches, self.arcs, self.items
        begin, size = len(items), 0
        for lo, hi, literal in pieces:
            items += (lo, hi, literal)
            arcs += (literal, x, lo - least, least, literal, x ^ 1, most - hi, 1 - most)
            if literal != FALSE:
                watches += (number, literal ^ 1, hi - lo + 1)
                size += hi - lo + 1
        watches += (number, x, 0, number, x ^ 1, 0)
        eager = len(pieces) <= _MANY or any(piece[2] ^ 1 in heeded for piece in pieces)
        operands = (x, self.variable(0, len(pieces) - 1), self._signals.get(x, NOWHERE), int(eager))
        self.propagators.append(
            Propagator(Kind.DOMAIN, operands, begin, len(items), False, slack=size - 1)
        )
