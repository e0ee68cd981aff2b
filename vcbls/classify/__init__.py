"""Classification: whether each constraint is kept one-way, implicitly or softly."""

from vcbls.classify.classification import Classification, Definition, Implicit, Policy, Role
from vcbls.classify.steps import classify

__all__ = ["Classification", "Definition", "Implicit", "Policy", "Role", "classify"]
