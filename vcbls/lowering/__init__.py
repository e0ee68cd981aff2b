"""Lowering a classified model onto a few operators."""

from vcbls.lowering.lowering import Lowered, lower

__all__ = ["Lowered", "lower"]
