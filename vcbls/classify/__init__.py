"""Classification: whether each constraint is kept one-way, implicitly or softly."""

from vcbls.classify.classification import Classification, Policy
from vcbls.classify.steps import classify
from vcbls.constraints.roles import Definition, Implicit, Role

__all__ = ["Classification", "Definition", "Implicit", "Policy", "Role", "classify"]
