include "vcbls.mzn";

predicate fzn_table_bool_reif(
  array [int] of var bool: xs,
  array [int, int] of bool: tuples,
  var bool: b
) =
  b <-> vcbls_table_2d(xs, arrayXd(tuples, [bool2int(t) | t in array1d(tuples)]));
