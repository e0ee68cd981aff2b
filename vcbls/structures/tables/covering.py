"""Set covering: a linear cost, and clauses that only the dearer values satisfy.

Vertex cover, hitting set, dominating set and independent set are all of this form.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import chain

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.model import Constraint, Model, Var
from vcbls.model.terms import is_binary, variables_in
from vcbls.structures.reading.definitions import Definitions, result_of
from vcbls.structures.reading.forms import Opaque
from vcbls.structures.reading.lanes import Reader
from vcbls.structures.reading.remainder import Remainder
from vcbls.structures.reading.roots import Root, roots_of
from vcbls.structures.tables import limits
from vcbls.structures.tables.clauses import Clause, Clauses, stated_clause
from vcbls.structures.tables.costs import summed_costs
from vcbls.structures.tables.pairs import Shapes

_BOTH = np.arange(2)
_STEPS = 10  # variables and constraints between a column and the objective


def recognise(model: Model) -> Covering:
    """Raises `Opaque` if it is none."""
    if model.sense == "satisfy" or not isinstance(model.objective, Var):
        raise Opaque
    computed = {x for c in model.constraints for x in (result_of(c, True), c.defines)}
    computed.add(model.objective)
    binary = [x for x in model.variables if is_binary(x) and x not in computed]
    summed = {x for c in model.constraints if c.name == "int_lin_eq" for x in c.args[1]}
    loose = sum(not (is_binary(x) or x in computed or x in summed) for x in model.variables)
    if not limits.FEWEST <= len(binary) <= limits.MOST_CELLS or 10 * loose > len(binary):
        raise Opaque
    if not _mostly_priced(model, set(binary)):
        raise Opaque
    plain = set(binary).difference(x for c in model.constraints if _ties(c) for x in c.args[1])
    rows: dict[Root, Clause] = {}
    for c in model.constraints:
        if (clause := stated_clause(c)) and plain.issuperset(chain(*clause)):
            rows[c] = clause
    definitions = Definitions(model, [c for c in rows if isinstance(c, Constraint)], counts=True)
    definitions.give(x for x in binary if x in plain)
    for x in binary:
        definitions.give([x])
    flips = list(definitions.given)
    definitions.settle()
    reader = Reader(definitions)
    shapes = Shapes(reader, dict.fromkeys(flips, _BOTH))

    weights, constant = summed_costs(definitions)
    prices, costs = dict.fromkeys(flips, 0), {}
    for var, weight in weights.items():
        if (use := shapes.uses.get(var)) and len(use.reads) == 1:
            low, high = shapes.tables[use.shape].tolist()
            prices[use.reads[0]] += weight * (high - low)
            constant += weight * low
        else:
            costs[var] = weight
    if 2 * sum(map(bool, prices.values())) < len(flips):
        raise Opaque
    left, clauses, implied = [], Clauses(definitions, shapes), []
    for root in roots_of(reader):
        clause, exact = clauses.of(root)
        if not exact:
            left.append(root)
            implied += [clause] if clause else []
        elif clause:
            rows[root] = clause
    return _arrange(definitions, rows, implied, left, prices, costs, constant)


def _mostly_priced(model: Model, binary: set[Var]) -> bool:
    """A quick test: the objective is computed from most of the Booleans, in a few steps each."""
    sources: dict[object, list[Constraint]] = defaultdict(list)
    for c in model.constraints:
        if c.name == "int_lin_eq" or (c.name == "int_lin_le" and model.objective in c.args[1]):
            for x in (
                c.args[1]
                if c.defines is None
                else (c.defines, *{model.objective}.intersection(c.args[1]))
            ):
                if x not in binary:
                    sources[x].append(c)
        elif (result := result_of(c, True)) is not None:
            sources[result].append(c)
    seen, waiting = set[object](), [model.objective]
    while waiting and len(seen) < _STEPS * len(binary):
        for c in sources.pop(waiting.pop(), ()):
            if c not in seen:
                reached = (
                    set(variables_in(c.args[::2] if c.name == "array_int_element" else c.args))
                    - seen
                )
                seen |= {c, *reached}
                waiting += reached
    return not waiting and 2 * len(seen & binary) >= len(binary)


def _ties(constraint: Constraint) -> bool:
    """Whether one of its two variables may be the other's negation."""
    return constraint.name == "int_lin_eq" and len(constraint.args[1]) == 2


def _arrange(
    definitions: Definitions,
    rows: Mapping[Root, Clause],
    implied: list[Clause],
    left: list[Root],
    prices: Mapping[Var, int],
    costs: dict[Var, int],
    constant: int,
) -> Covering:
    """A column is chosen when it has its dearer value. A row is a clause of such values alone."""
    wanted = (
        set(chain.from_iterable(zeros for zeros, _ in rows.values())),
        set(chain.from_iterable(ones for _, ones in rows.values())),
    )
    needed = [
        x for root in left for x in ([root] if isinstance(root, Var) else definitions.scope(root))
    ]
    needed += costs
    read = {
        *needed,
        *(x for var in definitions.order(needed) for x in definitions.scope(definitions.of[var])),
    }
    idle, columns, free = {}, {}, set()
    for x, price in prices.items():
        cheap = int(price < 0 if price else x not in wanted[0])
        if x not in read and x not in wanted[1 - cheap]:
            idle[x] = cheap  # which no constraint minds
        elif price:
            idle[x], columns[x] = cheap, abs(price)
        else:
            free.add(x)
        constant += price * cheap
    place = {x: k for k, x in enumerate(columns)}
    dear = [{x for x in columns if idle[x] != value} for value in (0, 1)]
    met = [{x for x in idle if idle[x] == value and x not in columns} for value in (0, 1)]
    members = []
    for root, (zeros, ones) in [*rows.items(), *((None, clause) for clause in implied)]:
        if dear[0].issuperset(zeros) and dear[1].issuperset(ones):
            members.append([place[x] for x in dict.fromkeys(chain(zeros, ones))])
        elif root and met[0].isdisjoint(zeros) and met[1].isdisjoint(ones):
            left.append(root)
    entries = sum(map(len, members))
    if (
        len(columns) < limits.FEWEST
        or len(free) > len(columns) // 2
        or len(members) <= len(implied)
    ):
        raise Opaque
    if (
        entries > limits.MOST_ENTRIES
        or len(members) > limits.MOST_CELLS
        or sum(columns.values()) > limits.LARGEST_COST
    ):
        raise Opaque
    for root in left:
        if isinstance(root, Constraint) and root not in definitions.roots:
            definitions.add(root)
    slots = [*columns, *(x for x in idle if x not in columns)]
    remainder = Remainder(definitions, slots, left, costs)
    spread = sum(len(definitions.scope(root)) for root in left if isinstance(root, Constraint))
    if (
        remainder.size > limits.MOST_LEFT * entries
        or 2 * spread > entries
        or len(costs) > limits.MOST_LEFT * len(columns)
    ):
        raise Opaque
    return Covering(remainder, np.array([idle[x] for x in slots]), columns, members, constant)


class Covering:
    kind = "Covering"

    def __init__(
        self,
        remainder: Remainder,
        idle: Ints,
        columns: Mapping[Var, int],
        rows: list[list[int]],
        constant: int,
    ) -> None:
        """`idle` [slots] has the values when nothing is chosen, and `columns` the prices.

        The columns are the first slots of the remainder.
        """
        self.idle, self.variables, self.constant = idle, list(columns), constant
        self.decisions, self.rows, self.remainder = len(columns), len(rows), remainder
        self.price = np.array(list(columns.values()), np.int64)  # [columns]
        lengths = np.array([len(row) for row in rows])
        self.row_start = np.r_[0, lengths.cumsum()]  # [rows + 1] into `members`
        self.members = np.fromiter(chain(*rows), np.int64)  # [entries] columns, row by row
        self.row_of = np.repeat(np.arange(self.rows), lengths)  # [entries]
        heights = np.bincount(self.members, minlength=self.decisions)
        self.column_start = np.r_[0, heights.cumsum()]  # [columns + 1] into `covered`
        self.covered = self.row_of[np.argsort(self.members, kind="stable")]  # [entries] rows

    def adopt(self, values: Mapping[Var, int]) -> Ints:
        """[columns] a cover: what the assignment chooses, completed greedily row by row."""
        pairs = zip(self.variables, self.idle.tolist(), strict=False)
        chosen = np.array([values.get(x, idle) != idle for x, idle in pairs], np.int64)
        bare = np.bincount(self.row_of, chosen[self.members], self.rows) == 0
        gain = np.bincount(self.members, bare[self.row_of], self.decisions)
        members = np.split(self.members, self.row_start[1:-1])
        for row in np.flatnonzero(bare):
            if bare[row]:
                column = members[row][(gain[members[row]] / self.price[members[row]]).argmax()]
                chosen[column] = 1
                rows = self.covered[self.column_start[column] : self.column_start[column + 1]]
                for other in rows[bare[rows]]:
                    gain[members[other]] -= 1
                bare[rows] = False
        return chosen

    def exports(self, chosen: Ints) -> list[int]:
        return list((self.idle ^ np.pad(chosen, (0, len(self.idle) - len(chosen)))).tolist())

    def values(self, chosen: Ints, inputs: Ints | None = None) -> list[int]:
        return self.remainder.complete(self.exports(chosen), inputs)

    def first_values(self) -> list[int] | None:
        return None if self.remainder else self.values(self.adopt({}))

    def describe(self, name: Callable[[Var], str]) -> Iterator[tuple[str, str]]:
        yield "columns", f"{name(self.variables[0])}, ..., {name(self.variables[-1])}"
        yield "score table", f"{self.decisions:,} flips, over {self.rows:,} weighted rows"
