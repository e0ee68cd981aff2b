include "vcbls.mzn";

predicate fzn_if_then_else_bool(array [int] of var bool: c, array [int] of bool: x, var bool: y) =
  y <-> vcbls_bool_branch(array1d(c), array1d(x));
