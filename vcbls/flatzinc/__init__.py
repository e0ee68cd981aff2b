"""Reading FlatZinc, and writing solutions."""

from vcbls.flatzinc.reader import parse, read

__all__ = ["parse", "read"]
