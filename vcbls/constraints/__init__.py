"""Each family of constraints in one module: its signatures, propagation, roles and lowering.

`predicate` says what a family provides, and `catalogue` lists the families for the later stages.
Their plain meanings are in `vcbls.check`, which shares no code with them.
"""
