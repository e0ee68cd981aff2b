"""What a model says of single decisions and of pairs, for an assignment or a colouring."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Model, Var
from vcbls.model.terms import is_binary
from vcbls.structures.reading.definitions import Definitions, result_of
from vcbls.structures.reading.forms import Opaque
from vcbls.structures.reading.lanes import Reader, member
from vcbls.structures.reading.remainder import Remainder
from vcbls.structures.reading.roots import Root, entailed
from vcbls.structures.tables import limits
from vcbls.structures.tables.choices import Choices, as_array
from vcbls.structures.tables.inverses import Inverse
from vcbls.structures.tables.pairs import Shapes, Use

_Ban = tuple[int, bool]  # a shape whose `outside` is ruled out for a pair, and whether it is turned

_SUM_TESTS = {"int_lin_eq_reif", "int_lin_ne_reif", "int_lin_le_reif"}


class Network:
    """Raises `Opaque` if the model is too large, or too much of it is of another form."""

    def __init__(self, model: Model, choices: Choices, inverse: Inverse | None) -> None:
        self.choices, self.decisions = choices, choices.decisions
        size = len(self.decisions)
        values = Domain.merge(part for x in self.decisions for part in x.domain.intervals)
        if inverse:
            values = Domain.of(inverse.mirror)
        if size * max(size, values.size) > limits.MOST_ENTRIES or max(-values.lo, values.hi) >> 31:
            raise Opaque
        self.names = np.fromiter(values, np.int64)  # [values]
        self.sides: list[tuple[Var, ...]] = [tuple(self.decisions)]
        self.side_names = [self.names]
        if inverse:
            self.sides.append(tuple(inverse.mirror[value] for value in values))
            self.side_names.append(np.array([inverse.tags[x] for x in self.decisions]))
        self.where = {x: (s, k) for s, side in enumerate(self.sides) for k, x in enumerate(side)}
        self.adjacent = as_array(self.decisions, self.sides[:1] if inverse else choices.cliques)
        """[decisions, decisions] whether they must differ."""
        if choices.stated and self.adjacent.sum() < 2 * size:
            raise Opaque
        members = sum(len(clique) for clique in choices.cliques if len(clique) > 2)
        self._most_left = limits.MOST_LEFT * (len(model.constraints) + members)
        self.definitions = self._define(
            model, {*choices.absorbed, *(inverse.absorbed if inverse else ())}
        )
        self.reader = Reader(self.definitions)
        supposed = {x: self.side_names[s] for x, (s, _) in self.where.items()}
        self.shapes = Shapes(self.reader, supposed)
        self.allowed = np.ones((size, values.size), bool)
        """[decisions, values]"""
        for x, names in supposed.items():
            self.line(self.allowed, x)[:] &= member(names, x.domain)
        self.left: dict[Root, None] = {}
        """The roots that `allowed` and `adjacent` do not make true."""
        self._read_roots()

    @property
    def complete(self) -> bool:
        """Whether all decisions must differ."""
        i, j = np.nonzero(np.triu(~self.adjacent, 1))
        return len(i) <= 4 * len(self.allowed) and not (self.allowed[i] & self.allowed[j]).any()

    def line(self, table: np.ndarray, x: Var) -> np.ndarray:
        """The row or column of a table [decisions, values] that a variable chooses from."""
        side, place = self.where[x]
        return np.asarray((table.T if side else table)[place])

    def remainder(self, slots: list[Var], costs: Mapping[Var, int]) -> Remainder:
        remainder = Remainder(self.definitions, slots, list(self.left), costs)
        if remainder and remainder.size > self._most_left:
            raise Opaque
        return remainder

    def _define(self, model: Model, absorbed: set[Constraint]) -> Definitions:
        kept = [c for c in model.constraints if c not in absorbed]
        variables = [*model.variables, *self.choices.rows]
        restated = [*self.choices.added, *_as_functions(kept, variables, self.where)]
        # Beside its edges, a colouring takes a few constraints for each vertex and colour.
        usual = 4 * len(self.decisions) * len(self.names)
        spelled = self.adjacent.sum() if self.choices.stated else 2 * self.adjacent.size
        assigning = self.adjacent.mean() > limits.LEAST_ALLOWED or (
            self.choices.rows and not self.choices.stated
        )
        if not assigning and len(restated) > usual + spelled:
            raise Opaque
        # And it tests a sum only for an edge, a vertex or a colour. Other tests would be left.
        tested = sum(c.name in _SUM_TESTS and len(c.args[1]) > 1 for c in restated)
        if not assigning and tested - spelled - len(self.where) - len(self.names) > self._most_left:
            raise Opaque
        # Each variable that nothing can compute would be searched apart from the table.
        computed = {result_of(c, True) for c in restated}
        computed.update(x for c in restated if c.name == "int_lin_eq" for x in c.args[1])
        loose = sum(x not in computed and x not in self.where for x in variables)
        if loose > len(self.decisions) + len(self.names):
            raise Opaque
        definitions = Definitions(replace(model, constraints=[]), counts=True)
        definitions.model, definitions.variables = model, variables
        for constraint in restated:
            definitions.add(constraint)
        definitions.give(self.where)
        if len(definitions.settle()) > len(self.decisions) // 2:
            raise Opaque
        return definitions

    def _read_roots(self) -> None:
        shapes = self.shapes
        uses: dict[Root, Use] = {x: use for x, use in shapes.uses.items() if x not in self.where}  # type: ignore[misc, unused-ignore]
        for root in self.definitions.roots:
            if use := shapes.use(root):
                uses[root] = use
            elif not self._differ(root) and not entailed(root, self.reader):
                self.left[root] = None
        wide = [x for x in shapes.wide if not entailed(x, self.reader)]
        pairs: dict[tuple[int, int], dict[Root, _Ban]] = defaultdict(dict)
        for each, (shape, reads) in uses.items():
            if (outside := shapes.outside[shape]) is None:
                continue
            if len(reads) == 1:
                self.line(self.allowed, reads[0])[:] &= ~outside
            elif (first := self.where[reads[0]])[0] == (second := self.where[reads[1]])[0] == 0:
                pairs[min(first[1], second[1]), max(first[1], second[1])][each] = (
                    shape,
                    first > second,
                )
            else:
                possible = np.outer(*(self.line(self.allowed, x) for x in reads))
                if self.where[reads[0]][0] == self.where[reads[1]][0]:
                    np.fill_diagonal(possible, False)
                self.left.update({each: None} if (outside & possible).any() else {})
        self._read_pairs(pairs)
        self.left.update(dict.fromkeys(x for x in wide if not self._counts_one(x)))

    def _read_pairs(self, pairs: Mapping[tuple[int, int], Mapping[Root, _Ban]]) -> None:
        """Finds the pairs that must differ, and leaves the roots that ask for more."""
        kinds: dict[bytes, int] = {}
        kind = [kinds.setdefault(row.tobytes(), len(kinds)) for row in self.allowed]
        known: dict[object, tuple[bool, set[_Ban]]] = {}
        for (i, j), bans in pairs.items():
            key = frozenset(bans.values()), kind[i], kind[j], bool(self.adjacent[i, j])
            if key not in known:
                possible = np.outer(self.allowed[i], self.allowed[j])
                equal, tables = possible.diagonal().copy(), {}
                for shape, turned in key[0]:
                    outside = np.asarray(self.shapes.outside[shape])
                    tables[shape, turned] = outside.T if turned else outside
                    equal &= ~outside.diagonal()
                if apart := key[3] or not equal.any():
                    np.fill_diagonal(possible, False)
                known[key] = (
                    apart,
                    {ban for ban, table in tables.items() if (table & possible).any()},
                )
            apart, binding = known[key]
            self.adjacent[i, j] = self.adjacent[j, i] = apart
            if binding:
                self.left.update((root, None) for root, ban in bans.items() if ban in binding)

    def _differ(self, root: Constraint) -> bool:
        """Takes in an `all_different` on variables that each stand for a decision."""
        if root.name != "vcbls_all_different" or not all(
            x in self.shapes.uses for x in root.args[0]
        ):
            return False
        uses = [self.shapes.uses[x] for x in root.args[0]]
        if any(len(reads) > 1 or self.where[reads[0]][0] for _, reads in uses):
            return False
        members = [self.where[reads[0]][1] for _, reads in uses]
        tables, allowed = (
            np.stack([self.shapes.table(shape) for shape, _ in uses]),
            self.allowed[members],
        )
        common = tables[allowed.argmax(0), range(allowed.shape[1])]
        taken = common[allowed.any(0)]
        if (
            len(set(members)) < len(members)
            or len(set(taken)) < len(taken)
            or (allowed & (tables != common)).any()
        ):
            return False
        self.adjacent[np.ix_(members, members)] = ~np.eye(len(members), dtype=bool)
        return True

    def _counts_one(self, var: Var) -> bool:
        """Whether it is a count that may be 0 or 1, of one value among decisions that differ."""
        definition = self.definitions.of[var]
        if definition.name != "vcbls_count" or not is_binary(var):
            return False
        members = [self.where.get(x, (1, 0)) for x in definition.args[0]]
        places = [place for side, place in members if not side]
        return bool(
            self.adjacent[np.ix_(places, places)].sum() == len(members) * (len(members) - 1)
        )


def _as_functions(
    constraints: list[Constraint], variables: list[Var], decisions: Mapping[Var, object]
) -> Iterator[Constraint]:
    """The same constraints, in forms from which more can be defined. Adds to `variables`."""

    def new(lo: int, hi: int) -> Var:
        variables.append(
            Var(len(variables), "", "int", Domain.range(lo, hi), True, "a derived value")
        )
        return variables[-1]

    lookups: dict[object, tuple[Ints, Ints, tuple[int, ...]] | None] = {}
    flagged: dict[tuple[Var | int, ...], list[Constraint]] = defaultdict(list)
    for c in constraints:
        name, args = c.name, c.args
        if (
            name == "vcbls_table"
            and len(args[0]) in (2, 3)
            and all(type(x) is Var for x in args[0])
        ):
            results = [k for k, x in enumerate(args[0]) if x not in decisions]
            if len(results) == 1:
                key = id(args[1]), len(args[0]), results[0]
                if key not in lookups:
                    lookups[key] = _lookup(args[1], len(args[0]), results[0])
                if found := lookups[key]:
                    (lo, strides, entries), xs = found, [x for x in args[0] if x in decisions]
                    index = new(1, len(entries))
                    total = int(lo @ strides) - 1
                    yield c.rewritten(
                        "int_lin_eq", ((*strides.tolist(), -1), (*xs, index), total), index
                    )
                    yield c.rewritten(
                        "array_int_element", (index, entries, args[0][results[0]]), None
                    )
                    continue
        elif name == "vcbls_global_cardinality":
            for value, count in zip(*args[1:], strict=True):
                yield c.rewritten("vcbls_count", (args[0], value, count), None)
            continue
        elif name == "array_var_int_element" and args[2] == 1 and all(map(is_binary, args[1])):
            flagged[args[1]].append(c)
            continue
        yield c
    for flags, found_flags in flagged.items():  # each is set if some index points at it
        if len(found_flags) < limits.FEWEST or 0 in flags:
            yield from found_flags
            continue
        indices, first = tuple(c.args[0] for c in found_flags), found_flags[0]
        for value, flag in enumerate(flags, 1):
            if isinstance(flag, Var):
                count = new(0, len(indices))
                yield first.rewritten("vcbls_count", (indices, value, count), count)
                yield first.rewritten("int_lin_le", ((1, -len(indices)), (count, flag), 0), None)


def _lookup(
    rows: tuple[int, ...], width: int, result: int
) -> tuple[Ints, Ints, tuple[int, ...]] | None:
    """If the other columns decide this one: their least values, their strides, and its entries.

    A missing row gives a value below all others, which no domain holds after presolve.
    """
    table = np.array(rows, object).reshape(-1, width)
    if np.abs(table).max() >> 31:
        return None
    values, keys = table[:, result].astype(np.int64), np.delete(table, result, 1).astype(np.int64)
    lo, sizes = keys.min(0), np.ptp(keys, 0) + 1
    if np.prod(sizes.astype(float)) > limits.MOST_CELLS:
        return None
    strides = np.r_[sizes[1:], 1]
    entries, places = np.full(sizes.prod(), values.min() - 1), (keys - lo) @ strides
    entries[places] = values
    return (lo, strides, tuple(entries.tolist())) if (entries[places] == values).all() else None
