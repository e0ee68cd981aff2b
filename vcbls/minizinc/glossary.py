"""Puts messages into the terms of the MiniZinc model: its names, its files and its lines."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import islice

from vcbls.errors import VcblsError
from vcbls.flatzinc.syntax import shorten
from vcbls.minizinc.flattening import Workspace
from vcbls.minizinc.places import Places
from vcbls.model.model import INTRODUCED, Constraint, Model, Var

QUICK = 10.0  # seconds: the longest wait for places that a message is worth
_SHOWN = 4  # variables, or lines
_MOST_VISITED = 2_000  # of the variables behind a constraint
_MENTION = re.compile(rf"(?:the )?(?:set )?\bvariable (\w+)|\b({INTRODUCED}\d+_)")


class Glossary:
    def __init__(
        self, model: Model | None = None, *, generated: bool = False, places: Places | None = None
    ) -> None:
        """FlatZinc that was `generated` on the way is no file that the user could look into."""
        self._model = model or Model([], [])
        self._generated = generated
        self._places = places or Places(self._model.with_paths)
        self._lookup: Callable[[Workspace], Places] | None = None
        self.lookup_seconds = 0.0  # an estimate; 0 if there is nothing to look up

    def offer(self, lookup: Callable[[Workspace], Places], seconds: float) -> None:
        """Takes a way to get the places, for when they are needed."""
        self._lookup, self.lookup_seconds = lookup, seconds

    @property
    def quick(self) -> bool:
        return 0 < self.lookup_seconds <= QUICK

    def look_up(self, workspace: Workspace | None = None) -> None:
        lookup, self._lookup = self._lookup, None
        if lookup:
            with Workspace() as own:
                self._places = lookup(workspace or own)

    @property
    def advice(self) -> str:
        """How to get better messages, if there is a way."""
        if self._generated and not self._places and not self.lookup_seconds:
            return "With --keep-paths, minizinc supplies the model's lines and more of its names."
        return ""

    def name(self, var: Var) -> str:
        """A variable by its own name, or else by those of the variables that it comes from."""
        if own := self._own_name(var):
            return own
        goal = self._model.objective
        if isinstance(goal, Var) and goal.name == var.name:
            return "the objective"
        if sources := self._sources([var]):
            return f"an expression in {sources}"
        return "an unnamed variable" if self._generated else shorten(var.name)

    def describe(self, culprit: Constraint | Var) -> str:
        """A violated constraint or domain, with its variables and its place."""
        if isinstance(culprit, Var):
            place = self._places.of_variable(culprit.name)
            text = f"the domain of {self.name(culprit)}"
        else:
            place = self._places.of_line(culprit.line)
            variables = list(islice(_variables(culprit), _MOST_VISITED))
            names = self._sources(variables)
            if not names and not self._generated:
                names = _listed([shorten(var.name) for var in variables])
            text = f"{shorten(str(culprit))}({names or '...'})"
            if not place and culprit.line and not self._generated:
                return f"{text}, FlatZinc line {culprit.line}"
        if not place:
            return text
        return f"{text}, {place.line}" + f" with {place.generators}" * bool(place.generators)

    def lines(self, items: Sequence[Constraint | Var]) -> str:
        """The first few of the model's lines that constraints or variables come from."""
        places = self._places
        sample = items[:: 1 + len(items) // _MOST_VISITED] if places else ()
        found = (
            places.of_variable(item.name) if isinstance(item, Var) else places.of_line(item.line)
            for item in sample
        )
        lines = {place.line for place in found if place}
        return _listed(sorted(lines, key=lambda line: (len(line), line)))

    def concerns(self, error: VcblsError) -> bool:
        return any((m[1] or m[2]) in self._by_name for m in _MENTION.finditer(str(error)))

    def reworded(self, error: VcblsError) -> VcblsError:
        """The error with the model's names for the variables that it mentions, and their place."""
        mentioned: list[Var] = []

        def better(mention: re.Match[str]) -> str:
            var = self._by_name.get(mention[1] or mention[2])
            if var is None:
                return mention[0]
            mentioned.append(var)
            if own := self._own_name(var):
                return mention[0].removesuffix(var.name) + own
            return self.name(var)

        message = _MENTION.sub(better, str(error))
        place = self.lines(mentioned)
        return VcblsError(f"{place}: {message}" if place else message)

    @contextmanager
    def rewording(self) -> Iterator[None]:
        try:
            yield
        except VcblsError as error:
            if not self.concerns(error):
                raise
            if self.quick:
                self.look_up()
            raise self.reworded(error) from None

    def _own_name(self, var: Var) -> str:
        if flat := re.fullmatch(r"array1d\((.*)\)\[(\d+)\]", var.label):
            return shorten(self._places.label(flat[1], int(flat[2])))
        if not var.anonymous and INTRODUCED not in str(var):
            return shorten(str(var))
        entry = self._places.entry(var.name)
        return shorten(self._places.label(*entry)) if entry else ""

    def _sources(self, variables: Iterable[Var]) -> str:
        """The named variables among these, and behind the definitions of the others."""
        names: dict[str, None] = {}
        waiting = list(variables)[::-1]
        seen: set[str] = set()
        while waiting and len(names) <= _SHOWN and len(seen) < _MOST_VISITED:
            var = waiting.pop()
            if var.name in seen:
                continue
            seen.add(var.name)
            if own := self._own_name(var):
                names[own] = None
            elif definition := self._definitions.get(var.name):
                waiting += list(islice(_variables(definition), _MOST_VISITED))[::-1]
        return _listed(list(names))

    # Messages are about a simplified model, whose variables have kept their names.
    @cached_property
    def _by_name(self) -> dict[str, Var]:
        return {var.name: var for var in self._model.variables}

    @cached_property
    def _definitions(self) -> dict[str, Constraint]:
        return {each.defines.name: each for each in self._model.constraints if each.defines}


def _variables(constraint: Constraint) -> Iterator[Var]:
    for arg in constraint.args:
        yield from (x for x in (arg if isinstance(arg, tuple) else (arg,)) if isinstance(x, Var))


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_SHOWN] + ["..."] * (len(names) > _SHOWN))
