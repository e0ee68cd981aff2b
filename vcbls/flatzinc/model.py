"""Another name for `vcbls.model.model`."""

from vcbls.model.model import Constraint, Kind, Model, Output, Sense, Term, Value, Var

__all__ = ["Constraint", "Kind", "Model", "Output", "Sense", "Term", "Value", "Var"]
