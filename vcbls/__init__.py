"""vcbls: constraint-based local search for MiniZinc, on batched JAX programs."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vcbls.api.engine import Engine
    from vcbls.api.model import Model, load, loads
    from vcbls.api.searches import annealing, tabu_search
    from vcbls.api.solving import Result, Solution, solve
    from vcbls.api.trees import Moves, Scores, State
    from vcbls.errors import VcblsError

__all__ = [
    "Engine",
    "Model",
    "Moves",
    "Result",
    "Scores",
    "Solution",
    "State",
    "VcblsError",
    "annealing",
    "load",
    "loads",
    "solve",
    "tabu_search",
]

# Imported on first use, so that the command line starts at once. Only the last three need JAX.
_MODULES = ("errors", "api.model", "api.solving", "api.trees", "api.engine", "api.searches")


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in _MODULES:
            if found := getattr(import_module(f"vcbls.{module}"), name, None):
                return found
    raise AttributeError(f"module 'vcbls' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
