"""Another name for `vcbls.model.domain`."""

from vcbls.model.domain import BOOLEAN, INF, UNBOUNDED, Domain

__all__ = ["BOOLEAN", "INF", "UNBOUNDED", "Domain"]
