"""Classification: whether each constraint is kept one-way, implicitly or softly."""

from vcbls.classify.steps import classify
from vcbls.classify.structure import Definition, Implicit, Policy, Role, Structure

__all__ = ["Definition", "Implicit", "Policy", "Role", "Structure", "classify"]
