"""Set covering: clauses in which each variable has one sign, and a linear cost.

Vertex cover, hitting set, dominating set and independent set are all of this form.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.model import Constraint, Model, Var
from vcbls.model.terms import is_binary
from vcbls.structures.reading.definitions import Definitions
from vcbls.structures.reading.lanes import Reader
from vcbls.structures.reading.remainder import Remainder
from vcbls.structures.reading.roots import costs_of, roots_of
from vcbls.structures.tables import limits

_MOST_SUMS = 8  # equations that build up the objective


def recognise(model: Model) -> Covering | None:
    if model.sense == "satisfy" or not isinstance(model.objective, Var):
        return None
    stated = [c for c in model.constraints if c.name != "int_lin_eq"]
    if len(model.constraints) - len(stated) > _MOST_SUMS:
        return None
    if len(stated) + len(model.variables) > limits.MOST_CELLS:
        return None
    if any(c.name not in ("bool_clause", "int_lin_le") for c in stated):
        return None
    ones: set[Var] = set()
    zeros: set[Var] = set()
    rows = []
    for constraint in stated:
        if (clause := _clause(constraint)) is None:
            return None
        ones.update(clause[0])
        zeros.update(clause[1])
        rows.append(dict.fromkeys(chain(*clause)))
    if ones & zeros or not all(map(is_binary, ones | zeros)):
        return None
    definitions = Definitions(model, stated)
    summed = {c.defines for c in definitions.roots} | {model.objective}
    definitions.give(x for x in model.variables if x in ones or x in zeros)
    definitions.give(x for x in model.variables if is_binary(x) and x not in summed)
    if not all(map(definitions.known, model.variables)) or roots_of(Reader(definitions)):
        return None
    weights, constant = costs_of(definitions)
    # A variable is a column if the value that covers is the dearer one. Others need no search.
    idle, columns = {}, {}
    for x in definitions.given:
        weight, covers = weights.get(x, 0), int(x not in zeros)
        idle[x] = int(weight < 0) if weight else covers
        constant += weight * idle[x]
        if idle[x] != covers:
            columns[x] = abs(weight)
    place = {x: k for k, x in enumerate(columns)}
    members = [[place[x] for x in row] for row in rows if row.keys() <= place.keys()]
    if len(columns) < limits.FEWEST or not members or not all(members):
        return None
    if sum(map(len, members)) > limits.MOST_ENTRIES or sum(columns.values()) > limits.LARGEST_COST:
        return None
    return Covering(definitions, idle, columns, members, constant)


def _clause(constraint: Constraint) -> tuple[Sequence[Var], Sequence[Var]] | None:
    """The variables that satisfy it by being 1, and by being 0, if any one of them is enough."""
    if constraint.name == "bool_clause":
        return constraint.args[0], constraint.args[1]
    coefs, xs, bound = constraint.args
    excess = sum(coef for coef in coefs if coef > 0) - bound
    if not coefs or not 0 < excess <= min(map(abs, coefs)):
        return None
    terms = list(zip(coefs, xs, strict=True))
    return [x for coef, x in terms if coef < 0], [x for coef, x in terms if coef > 0]


class Covering:
    kind = "Covering"

    def __init__(
        self,
        definitions: Definitions,
        idle: Mapping[Var, int],
        columns: Mapping[Var, int],
        rows: list[list[int]],
        constant: int,
    ) -> None:
        """`idle` has each variable's value when nothing is chosen, and `columns` the prices."""
        self._idle, self.variables, self.constant = idle, list(columns), constant
        self.decisions, self.rows = len(columns), len(rows)
        self.remainder = Remainder(definitions, list(idle), [], {})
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
        idle = self._idle
        chosen = np.array([values.get(x, idle[x]) != idle[x] for x in self.variables], np.int64)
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

    def values(self, chosen: Ints) -> list[int]:
        taken = {self.variables[k] for k in np.flatnonzero(chosen)}
        return self.remainder.complete([v ^ (x in taken) for x, v in self._idle.items()], None)

    def first_values(self) -> list[int] | None:
        return self.values(self.adopt({}))

    def describe(self, name: Callable[[Var], str]) -> Iterator[tuple[str, str]]:
        yield "columns", f"{name(self.variables[0])}, ..., {name(self.variables[-1])}"
        yield "score table", f"{self.decisions:,} flips, over {self.rows:,} weighted rows"
