"""The families of global constraints that `mznlib/` hands over whole, as `vcbls_` predicates."""
