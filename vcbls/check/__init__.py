"""The plain meaning of every predicate, in plain Python. It judges all later stages."""

from vcbls.check.checker import MEANINGS, Checker

__all__ = ["MEANINGS", "Checker"]
