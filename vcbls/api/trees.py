"""States, moves and scores: the pytrees that an `Engine` takes and gives."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from vcbls.api import plots
from vcbls.api.display import MOST_ROWS, Displayed, Table
from vcbls.api.names import Names
from vcbls.api.plots import Axis
from vcbls.errors import VcblsError
from vcbls.flatzinc.syntax import shorten
from vcbls.xla.settings import exact

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Maker(Protocol):
    """What these trees ask of the `Engine` that made them."""

    _names: Names
    _optimising: bool
    _sense: int

    @property
    def _input_labels(self) -> dict[int, str]: ...

    def _read(self, values: Array, name: str) -> Array: ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class State(Displayed):
    """An assignment within the domains. `state[name]` reads a variable or an array."""

    violation: Array
    """[] 0 exactly in a solution."""
    objective: Array
    """[] 0 in a satisfaction problem."""
    _values: Array  # [nodes]
    _engine: Maker = field(metadata={"static": True})

    def __getitem__(self, name: str) -> Array:
        return self._engine._read(self._values, name)

    def keys(self) -> tuple[str, ...]:
        """The names, so that `dict(state)` and `**state` work. Set variables are left out."""
        return tuple(name for name, output in self._engine._names.items() if output.plain)

    def _tables(self) -> list[Table]:
        rows = [("violation", self.violation), ("objective", self.objective)]
        rows = rows[: 1 + self._engine._optimising]
        names = self.keys()
        return [Table("State", rows + [(shorten(name), self[name]) for name in names])]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Moves(Displayed):
    """An array of moves, indexed as NumPy's are. They apply to any state of their engine."""

    _target: Array  # [..., writes] the input to set; -1 for none
    _source: Array  # [..., writes] the input whose value it takes; -1 for `_value`
    _value: Array  # [..., writes]
    _possible: Array  # [...]
    _engine: Maker = field(metadata={"static": True})
    _axes: tuple[Axis, ...] = field(default=(), metadata={"static": True})

    @property
    def shape(self) -> tuple[int, ...]:
        return self._possible.shape

    @exact
    def __getitem__(self, index: Any) -> Moves:
        index = index if isinstance(index, tuple) else (index,)
        target, source, value = (
            array[(*index, slice(None))] for array in (self._target, self._source, self._value)
        )
        return Moves(target, source, value, self._possible[index], self._engine)

    __iter__ = None  # JAX clamps an index that is out of range, so iterating would never end

    def _tables(self) -> list[Table]:
        if self.shape or isinstance(self._target, jax.core.Tracer):
            return [Table(f"Moves of shape {self.shape}", [])]
        if not self._possible:
            return [Table("No valid move", [])]
        name = self._engine._input_labels
        columns = (self._target.tolist(), self._source.tolist(), self._value.tolist())
        writes = zip(*columns, strict=True)
        rows = [(name[k], ":=", name[s] if s >= 0 else v) for k, s, v in writes if k >= 0]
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
        if not self.valid.size:
            raise VcblsError("there are no moves to choose from")
        tied = self.valid & where
        for total in (self.violation, self.moves._engine._sense * self.objective):
            tied &= total == jnp.where(tied, total, jnp.iinfo(total.dtype).max).min()
        merit = 0 if key is None else jax.random.uniform(key, tied.shape, jnp.float32)
        merit = jnp.where(tied, merit, -1).astype(jnp.float32).ravel()
        index = jnp.unravel_index(jax.lax.argmax(merit, 0, jnp.int32), tied.shape)
        return tuple(k.astype(jnp.int32) for k in index)

    @exact
    def best(self, where: ArrayLike = True, key: Array | None = None) -> Moves:
        """The move at `argbest`. If there is none, a move that changes nothing."""
        move = self.moves[self.argbest(where, key)]
        return replace(move, _possible=(self.valid & where).any())

    def plot(self, what: Literal["violation", "objective"] = "violation") -> Figure:
        """A heat map of moves that lie along one or two axes."""
        if what not in ("violation", "objective"):
            raise VcblsError(f"scores hold a violation and an objective, but no {what!r}")
        if self.valid.ndim > 2 or not self.valid.size or self._before[0].ndim:
            raise VcblsError(f"cannot plot scores of shape {self.valid.shape}")
        totals, valid = (np.atleast_2d(array) for array in (getattr(self, what), self.valid))
        is_objective = what == "objective"
        sense = self.moves._engine._sense if is_objective else 1
        now = int(self._before[is_objective])
        return plots.heat_map(totals, valid, now, self._axes(totals.shape), what, sense)

    def _axes(self, shape: tuple[int, ...]) -> tuple[Axis, ...]:
        titles = ("move", "move") if self.valid.ndim == 2 else ("", "move")
        return self.moves._axes or tuple(map(Axis, titles, map(range, shape)))

    def _tables(self) -> list[Table]:
        title = f"Scores of shape {self.valid.shape}"
        names = ("violation", "objective")[: 1 + self.moves._engine._optimising]
        traced = isinstance(self.violation, jax.core.Tracer)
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
