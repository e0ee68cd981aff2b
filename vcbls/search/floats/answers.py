"""Where the searches of a model with floats hand in what they find."""

from __future__ import annotations

import math
from typing import Any

from vcbls.floats.functions import EVERYTHING, Interval
from vcbls.floats.order import Order
from vcbls.floats.ranges import Ranges
from vcbls.floats.system import System
from vcbls.model.model import Var
from vcbls.search.incumbent import Incumbent

_LEAST_GAIN = 1e-12  # of the cost: free floats could go on gaining in the last digits


class Answers:
    """Its assignments also have the variables that the system adds to the model's."""

    def __init__(self, whole: Incumbent) -> None:
        self.whole, self.order = whole, Order(System.of(whole.model))
        self.best: list[Any] | None = None

    @property
    def known(self) -> dict[Var, Any]:
        """What a search should start from."""
        if self.best is None or not self.whole.optimising:
            return self.whole.warm_start
        return dict(zip(self.order.system.variables, self.best, strict=True))

    @property
    def worthwhile(self) -> Interval:
        """The objectives that are not much worse than the best."""
        whole = self.whole
        if not whole.optimising or whole.cost is None:
            return EVERYTHING
        reach = whole.cost + 1e-3 * abs(whole.cost)
        return (-math.inf, reach) if whole.model.sense == "minimize" else (-reach, math.inf)

    def take(self, values: list[Any]) -> bool:
        """Offers a complete assignment, and says whether it is a solution."""
        self.order.settle_guards(values)
        whole, own = self.whole, values[: len(self.whole.model.variables)]
        if not whole.accepts(own):
            return False
        cost, best = whole.cost_of(own), whole.cost
        gain = _LEAST_GAIN * max(abs(cost), 1e-3) if self.order.free else 0
        if best is None or not whole.optimising or cost < best - gain:
            self.best = values
            whole.offer_values(own.copy, cost)
            whole.flush()
            if self.order.free and whole.optimising and cost <= self._least_cost():
                whole.give_up()
        return True

    def _least_cost(self) -> float:
        """By the objective's domain. MiniZinc has rounded that, so it is no proof."""
        model = self.whole.model
        if not isinstance(model.objective, Var):
            return math.inf
        lo, hi = Ranges(self.order.system.bounds)[model.objective]
        return lo if model.sense == "minimize" else -hi
