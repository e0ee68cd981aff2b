include "vcbls.mzn";

predicate fzn_if_then_else_var_float(
  array [int] of var bool: c,
  array [int] of var float: x,
  var float: y
) =
  y = vcbls_float_branch(array1d(c), array1d(x), 1);
