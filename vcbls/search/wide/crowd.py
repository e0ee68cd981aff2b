"""Many walkers on one structure, whose kernel calls are made together, as one call under `vmap`.

Each walker is the searcher that a CPU would use, in a thread of its own. In place of its kernels it
has stand-ins, which wait until every walker has asked for a call or has finished.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from vcbls.search.structured.searcher import Searcher
from vcbls.xla.kernel import Kernel
from vcbls.xla.lockstep.host import Lockstep

_R = TypeVar("_R")
_REHEARSED = 256  # steps


class _Call(NamedTuple):
    kernel: Kernel
    arguments: tuple[Any, ...]
    state: Any  # the argument that the result replaces
    answer: SimpleQueue[Any]


class _Abandoned(Exception):
    """Ends the thread of a walker whose call cannot be made."""


class Crowd:
    def __init__(
        self,
        searcher: Searcher,
        size: int,
        compiling: Callable[[], AbstractContextManager[None]] = nullcontext,
    ) -> None:
        """`compiling` surrounds each compilation."""
        self.locksteps = {kernel: Lockstep(kernel.signature) for kernel in searcher.kernels}
        if any(each.needs_rehearsal for each in self.locksteps.values()):
            scout = searcher.fork()
            _divert(scout, lambda _, kernel: self.locksteps[kernel].rehearse)
            scout.restart({}, 0)
            scout.run(_REHEARSED, 0)
        self.walkers = [searcher.fork() for _ in range(size)]
        self._compiling = compiling
        self._own: dict[Kernel, tuple[bool, ...]] = {}
        self._ready: set[tuple[Any, ...]] = set()
        self._news: SimpleQueue[tuple[int, _Call | None]] = SimpleQueue()  # None: it has finished
        for number, walker in enumerate(self.walkers):
            _divert(walker, partial(partial, self._ask, number))

    def each(self, work: Callable[[int, Searcher], _R]) -> list[_R]:
        """What `work(number, walker)` gives for each walker."""
        results: list[Any] = [None] * len(self.walkers)
        failures: list[BaseException] = []

        def walk(number: int) -> None:
            try:
                results[number] = work(number, self.walkers[number])
            except BaseException as failure:
                failures.append(failure)
            self._news.put((number, None))

        for number in range(running := len(self.walkers)):
            threading.Thread(target=walk, args=(number,), daemon=True).start()
        while running:
            news = dict(self._news.get() for _ in range(running))
            calls = [call for number in sorted(news) if (call := news[number])]
            for kernel in dict.fromkeys(call.kernel for call in calls):
                alike = [call for call in calls if call.kernel is kernel]
                answers: Sequence[Any] = [_Abandoned()] * len(alike)
                try:
                    answers = answers if failures else self._make(alike)
                except Exception as failure:
                    failures.append(failure)
                for call, answer in zip(alike, answers, strict=True):
                    call.answer.put(answer)
            running = len(calls)
        if failures:
            raise failures[0]
        return results

    def _ask(self, number: int, owner: Any, kernel: Kernel, *arguments: Any) -> Any:
        call = _Call(kernel, arguments, owner.state, SimpleQueue())
        self._news.put((number, call))
        if isinstance(answer := call.answer.get(), _Abandoned):
            raise answer
        return answer

    def _make(self, calls: list[_Call]) -> list[Any]:
        """Walkers that make no such call are filled in for, so that the shapes stay the same."""
        kernel, size = calls[0].kernel, len(self.walkers)
        lockstep, filled = self.locksteps[kernel], calls + calls[:1] * (size - len(calls))
        columns = list(zip(*(call.arguments for call in filled), strict=True))
        # An argument that has once differed between walkers stays their own.
        own = self._own[kernel] = tuple(
            before or column[0] is calls[0].state or not all(_same(column[0], x) for x in column)
            for column, before in zip(
                columns, self._own.get(kernel, [False] * len(columns)), strict=True
            )
        )
        with nullcontext() if (kernel, own) in self._ready else self._compiling():
            program = lockstep.prepare(own, size)
        self._ready.add((kernel, own))
        arguments = (
            jax.tree.map(lambda *leaves: np.stack(leaves), *column) if each else column[0]
            for column, each in zip(columns, own, strict=True)
        )
        leaves, structure = jax.tree.flatten(program(*arguments))
        stacks = [np.asarray(leaf) for leaf in leaves]
        return [jax.tree.unflatten(structure, [x[k] for x in stacks]) for k in range(len(calls))]


def _divert(owner: Any, stand_in: Callable[[Any, Kernel], Any]) -> None:
    """Replaces the kernels of a searcher, and of any searchers that it holds."""

    def diverted(value: Any) -> Any:
        if isinstance(value, Kernel):
            return stand_in(owner, value)
        if hasattr(value, "fork") and hasattr(value, "kernels"):
            _divert(value, stand_in)
        return value

    for name, value in list(vars(owner).items()):
        several = type(value) in (list, tuple)
        setattr(owner, name, type(value)(map(diverted, value)) if several else diverted(value))


def _same(one: Any, other: Any) -> bool:
    pairs = () if one is other else zip(*map(jax.tree.leaves, (one, other)), strict=True)
    return all(a is b or np.array_equal(a, b) for a, b in pairs)
