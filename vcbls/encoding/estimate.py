"""How large a model's network will be, within a small factor, before any of it is built."""

from __future__ import annotations

from vcbls.model.model import Constraint, Model, Var

_SAMPLE = 2000  # constraints; of the builtins, which are many and alike
_ENUMERATING = ("all_different", "circuit", "subcircuit", "inverse", "global_cardinality", "nvalue")


def estimated_words(model: Model) -> int:
    """In the units of `Network.words`."""
    natives = [c for c in model.constraints if c.name.startswith("vcbls_")]
    # An odd stride, since constraints often come in pairs.
    stride = len(model.constraints) // _SAMPLE | 1
    sample = (c for c in model.constraints[::stride] if not c.name.startswith("vcbls_"))
    return sum(map(_native, natives)) + stride * sum(map(_builtin, sample))


def _builtin(constraint: Constraint) -> int:
    if constraint.name.endswith("element"):
        return (6 if "var" in constraint.name else 20) * int(constraint.args[0].domain.size)
    return 12 + 3 * sum(len(arg) for arg in constraint.args if type(arg) is tuple)


def _native(constraint: Constraint) -> int:
    name, args = constraint.name.removeprefix("vcbls_"), constraint.args
    arrays = [arg for arg in args if type(arg) is tuple]
    count = len(arrays[0])
    if name.startswith(_ENUMERATING):
        sizes = (x.domain.hi - x.domain.lo + 1 for x in arrays[0] if type(x) is Var)
        return 20 * sum(min(size, 3 * count + 100) for size in sizes)
    if name.startswith("regular"):
        return count * len(arrays[1])
    if name.startswith("bin_packing"):
        return 20 * count * len(arrays[1])
    if name.startswith(("diffn", "sort")) or (name.startswith("disjunctive") and count <= 60):
        return 20 * len(arrays) * count**2 // 2
    return 10 * sum(map(len, arrays))
