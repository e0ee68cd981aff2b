include "vcbls.mzn";

predicate fzn_if_then_else_int(array [int] of var bool: c, array [int] of int: x, var int: y) =
  y = vcbls_int_branch(array1d(c), array1d(x), 1);
