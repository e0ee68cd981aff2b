"""Moves in the order of a schedule's tasks, and the starts that follow them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.api.scoring import shops
from vcbls.api.scoring.following import Following, is_modelled
from vcbls.api.scoring.orders import Judge, Order, copies, in_full
from vcbls.api.scoring.views import View
from vcbls.graph.graph import Ints
from vcbls.kernels.arrays import Data, count, take
from vcbls.kernels.schedules import orders
from vcbls.kernels.wide.levels import Levels
from vcbls.lowering import Lowered
from vcbls.model.model import Term, Var
from vcbls.search.structured.schedules.project import Layout
from vcbls.structures.schedules.network import in_order, leading
from vcbls.structures.schedules.scheduling import Scheduling


class Listed(NamedTuple):
    """A schedule without its times."""

    order: Array  # [tasks] those that are placed with their boxes come last
    option: Array  # [tasks]


class Serial:
    """Derives the starts from their order and the modes."""

    def __init__(self, scheduling: Scheduling, lowered: Lowered) -> None:
        self.scheduling, problem = scheduling, scheduling.problem
        self.definitions = scheduling.remainder._definitions
        layout = Layout(scheduling)
        self.project, self.listed = layout.project._replace(rest=None), layout.listed
        self.traits = layout.traits._replace(members=1)
        chosen = [var for choice in scheduling.choices for var in choice.variables]
        self.following = Following(lowered, self.definitions, [*scheduling.times, *chosen])
        self.times = View(lowered, [self._term(var) for var in scheduling.times])
        self.stand_ins = View(lowered, [var for _, var, _ in scheduling.stand_ins])
        self.chosen = View(lowered, [*map(self._term, chosen), 0])
        self.rank = np.argsort(in_order(problem, [0] * problem.tasks)).astype(np.int32)
        self.leads = np.eye(problem.tasks, dtype=bool)  # [tasks, tasks]
        for tail, head, _ in sorted(leading(problem), key=lambda arc: -self.rank[arc.tail]):
            if self.rank[tail] < self.rank[head]:
                self.leads[tail] |= self.leads[head]
        # [options, words] a bit for each resource that it uses. Boxes all use the first.
        holds = np.zeros((len(problem.lo), len(problem.resources) + 1), bool)
        holds[:, 0] = problem.sheet is not None
        for k, resource in enumerate(problem.resources, 1):
            holds[[use.option for use in resource.uses], k] = True
        self.holds = np.packbits(holds & self.listed[problem.task_of, None], axis=1)
        self._lay_out_modes()
        self.lines = shops.lines_of(self.project, self.traits, problem)
        self._graph = lowered.graph

    @cached_property
    def pruned(self) -> tuple[Levels, Any] | None:
        problem = self.scheduling.problem
        with jax.ensure_compile_time_eval():
            return self.lines and shops.pruned(
                self._graph, self.lines, problem, self.times, self.leads
            )

    def _term(self, var: Var) -> Term:
        return var if is_modelled(var, self.definitions) else var.domain.lo

    def _lay_out_modes(self) -> None:
        """For each choice: [variables] their places in `chosen`, and [modes, variables] values."""
        problem, choices = self.scheduling.problem, self.scheduling.choices
        modes = max(len(choice.values) for choice in choices)
        width = max(len(choice.variables) for choice in choices)
        self.places = np.full((len(choices), width), len(self.chosen) - 1, np.int32)
        self.values = np.zeros((len(choices), modes, width), np.int64)
        self.unusable = np.ones((len(choices), modes), bool)
        begin = 0
        for k, (variables, values) in enumerate(choices):
            self.places[k, : len(variables)] = begin + np.arange(len(variables))
            self.values[k, : len(values), : len(variables)] = values
            self.unusable[k, problem.modes(problem.sharing[k][0])] = False
            begin += len(variables)

    def read(self, laid: Levels, inputs: Array) -> Listed:
        """From [inputs, lanes], with a first axis [lanes]. A choice takes its nearest mode."""
        problem, start = self.scheduling.problem, self.times.read(laid, inputs).T
        if self.stand_ins:
            task, _, idle = (np.array(x) for x in zip(*self.scheduling.stand_ins, strict=True))
            own = self.stand_ins.read(laid, inputs).T
            start = start.at[:, task].max(
                jnp.where(own == idle, start[:, task], own).astype(start.dtype)
            )
        start = jnp.where(self.listed, start, jnp.iinfo(start.dtype).max)
        leads = jnp.asarray(self.leads & self.listed[:, None] | np.diag(~self.listed))
        order = jax.vmap(orders.listed, (0, None, None))(start, leads, jnp.asarray(self.rank))
        chosen = self.chosen.read(laid, inputs).T[:, self.places]
        misses = (chosen[:, :, None] != self.values).sum(-1, dtype=np.int32)
        modes = self.unusable.shape[1]
        keys = jnp.where(self.unusable, self.places.shape[1] + 1, misses) * modes + count(modes)
        return Listed(order, (keys.min(-1) % modes)[:, problem.choice] + problem.first[:-1])

    def write(self, laid: Levels, inputs: Array, listed: Listed) -> Array:
        """[inputs, lanes] with the schedules of these lists [lanes]."""
        start = orders.starts(jax.tree.map(jnp.asarray, self.project), self.traits, *listed)
        return self.put(laid, inputs, start.T, listed.option)

    def put(self, laid: Levels, inputs: Array, start: Array, option: Array) -> Array:
        """[inputs, lanes] with the starts [tasks, lanes] and the options [lanes, tasks]."""
        problem = self.scheduling.problem
        number, column = np.nonzero(self.places < len(self.chosen) - 1)
        task = np.array([problem.sharing[k][0] for k in number.tolist()], np.int32)
        mode = option[:, task] - problem.first[task]
        chosen = jnp.asarray(self.values)[number, mode, column]
        slots = jnp.concatenate([start, chosen.T]) if len(task) else start
        return self.following.write(laid, inputs, slots)

    def derive(self, laid: Levels, inputs: Array) -> Array:
        return self.write(laid, inputs, self.read(laid, inputs))

    def tasks_of(self, terms: Sequence[Term]) -> Ints:
        """[terms] the task whose start each is or follows from, or -1."""
        number: dict[Term, int] = {var: k for k, var in enumerate(self.scheduling.times)}
        number.update((var, task) for task, var, _ in self.scheduling.stand_ins)

        def task(term: Term) -> int:
            if not isinstance(term, Var) or term in number:
                return number.get(term, -1)
            found = [number[x] for x in self.definitions.support([term]) or () if x in number]
            return found[0] if len(found) == 1 else -1

        sheet = self.scheduling.problem.sheet
        boxes = dict(zip(sheet.across.tolist(), sheet.along.tolist(), strict=True)) if sheet else {}
        return np.array([boxes.get(k, k) for k in map(task, terms)], np.int64)


class Tasks(Order):
    def __init__(self, serial: Serial, items: Ints) -> None:
        self.serial, self.items, self.size = serial, items, len(serial.rank)
        self.titles = {
            "relocations": ("move the task of {}", "past that of {}"),
            "exchanges": ("exchange the task of {}", "with that of {}"),
        }

    def read(self, laid: Levels, inputs: Array) -> Listed:
        return Listed(*(column[0] for column in self.serial.read(laid, inputs[:, None])))

    def sensible(self, now: Listed, kind: str, i: Data, j: Data) -> Array:
        holds, leads = jnp.asarray(self.serial.holds)[now.option], self.serial.leads
        bound = take(jnp.asarray(leads | leads.T), *jnp.broadcast_arrays(i, j))
        return (holds[i] & holds[j] != 0).any(-1) & ~bound

    def moved(
        self, laid: Levels, inputs: Array, now: Listed, kind: str, i: Array, j: Array
    ) -> tuple[Array, Array]:
        serial, inputs, fits = self.serial, copies(inputs, len(i)), jnp.ones(len(i), bool)
        move = now.order, jnp.asarray(serial.leads), kind == "exchanges", i, j
        option = jnp.broadcast_to(now.option, (len(i), self.size))
        if serial.lines:
            start = orders.swept(serial.lines, now.option, *move)
            return serial.put(laid, inputs, start, option), fits
        # A lane that is not sensible must still hold a list that the scheme can run.
        order = jnp.where(
            self.sensible(now, kind, i, j)[:, None], orders.reordered(*move), now.order
        )
        return serial.write(laid, inputs, Listed(order, option)), fits

    def judge(self, laid: Levels) -> Judge:
        if not self.serial.pruned:
            return in_full(laid)
        (rest, exposed), whole = self.serial.pruned, in_full(laid)

        def totals(inputs: Array) -> tuple[Array, Array]:
            def by(judge: Judge) -> tuple[Array, Array]:
                violation, cost = judge.totals(inputs)
                return violation.astype(laid.signs.dtype), cost.astype(inputs.dtype)

            # A start at the end of its domain may have been cut back, and then keeps no distance.
            cut = ((inputs == laid.high[:, None]) & exposed[:, None]).any()
            return lax.cond(cut, lambda: by(whole), lambda: by(in_full(rest)))  # type: ignore[no-any-return]

        return Judge(totals, len(rest.initial))
