include "vcbls.mzn";

predicate fzn_if_then_else_partiality(
  array [int] of var bool: c,
  array [int] of var bool: def,
  var bool: b
) =
  b <-> vcbls_bool_branch(array1d(c), array1d(def));
