"""The families of FlatZinc's own predicates. Only those in presolve's normal form are lowered."""
