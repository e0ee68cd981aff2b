"""States, moves and scores: the pytrees that an `Engine` takes and gives."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from vcbls.api import pictures, plots
from vcbls.api.display import MOST_ROWS, Displayed, Table
from vcbls.api.mistakes import BadIndex, checked_index, dice_of, is_traced
from vcbls.api.names import Names
from vcbls.api.plots import Axis
from vcbls.api.scoring.scorer import Batch, Form
from vcbls.api.source import Source
from vcbls.api.violations import Violations
from vcbls.engine.wide.evaluator import Point
from vcbls.errors import VcblsError
from vcbls.flatzinc.syntax import shorten
from vcbls.graph.graph import Ints
from vcbls.kernels.wide import choice
from vcbls.model.model import Value
from vcbls.xla.settings import exact

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Tree = TypeVar("_Tree")


class Maker(Protocol):
    """What these trees ask of the `Engine` that made them."""

    _source: Source
    _names: Names
    _optimising: bool
    _sense: int

    @property
    def _input_labels(self) -> dict[int, str]: ...

    def _read(self, inputs: Array, name: str) -> Array: ...

    def _values(self, inputs: Ints) -> list[Value]: ...

    def _violations(self, inputs: Ints) -> Violations: ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class State(Displayed):
    """An assignment within the domains. `state[name]` reads a variable or an array.

    A stack of states is indexed as an array is.
    """

    violation: Array
    """[] 0 exactly in a solution."""
    objective: Array
    """[] 0 in a satisfaction problem."""
    _inputs: Array  # [inputs]
    _kept: Any  # what makes scoring cheap: the last fields of a `Point`
    _engine: Maker = field(metadata={"static": True})

    @exact
    def __getitem__(self, name: Any) -> Any:
        if isinstance(name, str):
            return self._engine._read(self._inputs, name)
        if not self.violation.ndim:
            raise BadIndex(f"one state is indexed by a name, not by {shorten(repr(name))}")
        index = checked_index(name, self.violation.shape, "a stack of states")
        return _indexed(self, index, self.violation.ndim)

    def __iter__(self) -> Iterator[State]:
        if not self.violation.ndim:
            raise VcblsError("only a stack of states can be iterated; for the names, use keys()")
        return (self[k] for k in range(len(self)))

    def __len__(self) -> int:
        if not self.violation.ndim:
            raise _NoLength("only a stack of states has a length")
        return len(self.violation)

    def __contains__(self, name: object) -> bool:
        return name in self.keys()

    def __bool__(self) -> bool:
        return True

    def keys(self) -> tuple[str, ...]:
        """The names, so that `dict(state)` and `**state` work. Set variables are left out."""
        return tuple(name for name, output in self._engine._names.items() if output.plain)

    def to_dict(self) -> dict[str, Any]:
        """Every name's value as a `Solution` gives it, sets and optional variables included."""
        names, values = self._engine._names, self._engine._values(self._on_host("to_dict"))
        return {name: names.value(name, values) for name in names.declared}

    def violations(self) -> Violations:
        """The constraints that it breaks, worst first. Their amounts add up to `violation`."""
        return self._engine._violations(self._on_host("violations"))

    def plot(self, x: ArrayLike | None = None, y: ArrayLike | None = None) -> Figure:
        """A map of its routes, with the nodes at `x` and `y`, or a Gantt chart of its schedule."""
        values = self._engine._values(self._on_host("plot"))
        title = (
            f"Violation {self.violation}"
            + f", objective {self.objective}" * self._engine._optimising
        )
        return pictures.draw(self._engine._source, values, title, x, y)

    def _on_host(self, call: str) -> Ints:
        if is_traced(self._inputs):
            raise VcblsError(f"{call} runs on the host, and not under jit, vmap or scan")
        if self.violation.ndim:
            raise VcblsError(f"{call} takes one state, and this is a stack: index it first")
        return np.asarray(self._inputs, np.int64)

    @property
    def _point(self) -> Point:
        return Point(
            self._inputs, self.violation, self._engine._sense * self.objective, *self._kept
        )

    @staticmethod
    def _of(point: Point, engine: Maker) -> State:
        return State(point.violation, engine._sense * point.cost, point.inputs, point[3:], engine)

    def _tables(self) -> list[Table]:
        rows: list[tuple[str, Any]] = [("violation", self.violation), ("objective", self.objective)]
        rows, names = rows[: 1 + self._engine._optimising], self._engine._names
        rows += [(shorten(name), self[name]) for name in self.keys()]
        others = [name for name, output in names.items() if not output.plain]
        if others and not (is_traced(self._inputs) or self.violation.ndim):
            values = self._engine._values(self._on_host("repr"))
            rows += [(shorten(name), names.value(name, values)) for name in others]
        return [Table("State", rows)]


def _indexed(tree: _Tree, index: tuple[Any, ...], axes: int) -> _Tree:
    """Indexes the first `axes` axes of each leaf."""
    kinds = (np.dtype(x.dtype).kind if hasattr(x, "dtype") else type(x) for x in index)
    if not all(kind in ("i", "u", int) for kind in kinds):
        return jax.tree.map(lambda x: x[(*index, *[slice(None)] * (x.ndim - axes))], tree)  # type: ignore[no-any-return]
    return _gathered(tree, index)  # type: ignore[no-any-return]


@jax.jit
def _gathered(tree: Any, index: tuple[Any, ...]) -> Any:
    """One program, where each leaf's index would be compiled and dispatched by itself."""
    return jax.tree.map(lambda x: x[index], tree)


class _NoLength(VcblsError, TypeError):
    """Also a `TypeError`, by which NumPy and others tell what is no sequence."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Moves(Displayed):
    """An array of moves, indexed as NumPy's are. They apply to any state of their engine."""

    _batch: Batch
    _engine: Maker = field(metadata={"static": True})
    _form: Form = field(default=Form(), metadata={"static": True})
    _axes: tuple[Axis, ...] = field(default=(), metadata={"static": True})

    @property
    def shape(self) -> tuple[int, ...]:
        return self._batch.possible.shape

    @exact
    def __getitem__(self, index: Any) -> Moves:
        index = checked_index(index, self.shape, "moves")
        return Moves(
            _indexed(self._batch, index, len(self.shape)),
            self._engine,
            self._form._replace(grid=None),
        )

    __iter__ = None  # a traced index is clamped, so iterating might never end

    def _only_if(self, possible: Array) -> Moves:
        return replace(self, _batch=self._batch._replace(possible=possible))

    def _tables(self) -> list[Table]:
        *writes, possible = self._batch
        if self.shape or is_traced(possible):
            return [Table(f"Moves of shape {self.shape}", [])]
        if not possible:
            return [Table("No valid move", [])]
        target, source, value = (column.tolist() for column in writes)
        if order := self._form.order:
            return [Table("Move", [(order.describe(self._form.kind, *target),)])]
        name = self._engine._input_labels
        rows = [
            (name[k], ":=", "not " * self._form.flips + name[s] if s >= 0 else v)
            for k, s, v in zip(target, source, value, strict=True)
            if k >= 0
        ]
        return [Table("Move", rows)]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Scores(Displayed):
    """The totals after each move, in arrays of the moves' shape.

    A move is valid if it changes something and keeps every variable in its domain. Any other
    leaves the state as it is, and so has the state's own totals.
    """

    violation: Array
    objective: Array
    valid: Array
    moves: Moves
    _before: tuple[Array, Array]  # the state's violation and objective

    @exact
    def argbest(self, where: ArrayLike = True, key: Array | None = None) -> tuple[Array, ...]:
        """The index of the best valid move for which `where` holds; zeros if there is none.

        The best has the least violation and then the best objective. A random `key` breaks ties.
        """
        index = jnp.maximum(self._choose(where, None if key is None else dice_of(key)), 0)
        return tuple(k.astype(jnp.int32) for k in jnp.unravel_index(index, self.valid.shape))

    @exact
    def best(self, where: ArrayLike = True, key: Array | None = None) -> Moves:
        """The move at `argbest`. If there is none, a move that changes nothing."""
        index = self._choose(where, None if key is None else dice_of(key))
        move = self.moves[jnp.unravel_index(jnp.maximum(index, 0), self.valid.shape)]
        return move._only_if(index >= 0)

    def _choose(self, where: ArrayLike, dice: Array | None) -> Array:
        """A flat index, or -1."""
        if not self.valid.size:
            raise VcblsError("there are no moves to choose from")
        if self._before[0].ndim:
            raise VcblsError("these are the scores of a stack of states: use jax.vmap")
        try:
            allowed = self.valid & jnp.broadcast_to(jnp.asarray(where), self.valid.shape)
        except (TypeError, ValueError):
            raise VcblsError(
                f"where must be a mask that fits the shape {self.valid.shape}"
            ) from None
        engine = self.moves._engine
        totals = [self.violation, engine._sense * self.objective][: 1 + engine._optimising]
        bounds = vars(self).get("_bounds")
        return choice.best(allowed.astype(bool), totals, dice, bounds and bounds[: len(totals)])

    def _within(self, bounds: tuple[tuple[int, int], ...]) -> Scores:
        """Notes those of the violation and the cost. A copy, which may be altered, has none."""
        object.__setattr__(self, "_bounds", bounds)
        return self

    def plot(self, what: Literal["violation", "objective"] = "violation") -> Figure:
        """A heat map of moves that lie along one or two axes.

        That of the objective marks the moves that add violation, since those are not better.
        """
        if is_traced(self.valid):
            raise VcblsError("plot runs on the host, and not under jit, vmap or scan")
        if what not in ("violation", "objective"):
            raise VcblsError(f"scores hold a violation and an objective, but no {what!r}")
        if self.valid.ndim > 2 or not self.valid.size or self._before[0].ndim:
            raise VcblsError(f"cannot plot scores of shape {self.valid.shape}")
        totals, valid = (np.atleast_2d(array) for array in (getattr(self, what), self.valid))
        is_objective = what == "objective"
        sense = self.moves._engine._sense if is_objective else 1
        now = int(self._before[is_objective])
        worse = valid & (np.asarray(self.violation) > int(self._before[0])) & is_objective
        return plots.heat_map(totals, valid, worse, now, self._axes(totals.shape), what, sense)

    def _axes(self, shape: tuple[int, ...]) -> tuple[Axis, ...]:
        titles = ("move", "move") if self.valid.ndim == 2 else ("", "move")
        return self.moves._axes or tuple(map(Axis, titles, map(range, shape)))

    def _tables(self) -> list[Table]:
        title = f"Scores of shape {self.valid.shape}"
        names = ("violation", "objective")[: 1 + self.moves._engine._optimising]
        traced = is_traced(self.violation)
        if (
            traced
            or self.valid.ndim != 2
            or self._before[0].ndim
            or self.valid.shape[1] > MOST_ROWS
        ):
            return [Table(title, [(name, getattr(self, name)) for name in (*names, "valid")])]
        down, across = self._axes(self.valid.shape)
        tables = []
        for name, now in zip(names, self._before, strict=False):
            cells = np.where(self.valid, np.asarray(getattr(self, name)).astype(str), "-").tolist()
            rows = [(tick, *row) for tick, row in zip(down.ticks, cells, strict=True)]
            title = f"The {name}, now {now}, after each move: {down.title} (down), {across.title}"
            tables.append(Table(title, rows, ("", *across.ticks)))
        return tables
