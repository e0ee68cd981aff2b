"""A loaded model, with what engines and plots find out about it."""

from __future__ import annotations

from functools import cached_property

from vcbls.api.names import Names
from vcbls.errors import VcblsError
from vcbls.floats.order import Order
from vcbls.floats.surrogate import Precision, Surrogate
from vcbls.floats.system import System
from vcbls.minizinc.glossary import Glossary
from vcbls.model.model import Model
from vcbls.presolve import Simplified, Unsatisfiable, simplify
from vcbls.presolve.simplified import collector_paused
from vcbls.structures.routes import routing
from vcbls.structures.schedules import scheduling


class NoState(VcblsError):
    """Simplification has ruled out every assignment."""


class Source:
    def __init__(
        self, model: Model, names: Names, glossary: Glossary, lenient: bool = False
    ) -> None:
        """If it is `lenient`, nothing is propagated, so a model with no solution has states."""
        self.model, self.names, self.glossary, self.lenient = model, names, glossary, lenient

    @cached_property
    def surrogate(self) -> Surrogate | None:
        """What stands for a model with floats."""
        if not self.model.has_floats:
            return None
        return Surrogate(self.model, Order(System.of(self.model)), Precision())

    @cached_property
    def simplified(self) -> Simplified:
        try:
            model = self.surrogate.model if self.surrogate else self.model
            return simplify(model, propagating=not self.lenient)
        except Unsatisfiable:
            raise NoState("simplification proves that the model has no solution") from None

    @cached_property
    def routing(self) -> routing.Routing | None:
        with collector_paused():
            return routing.recognise(self.simplified.model, [])

    @cached_property
    def scheduling(self) -> scheduling.Scheduling | None:
        with collector_paused():
            return scheduling.recognise(self.simplified.model, [])
