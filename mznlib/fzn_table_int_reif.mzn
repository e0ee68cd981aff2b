include "vcbls.mzn";

predicate fzn_table_int_reif(
  array [int] of var int: xs,
  array [int, int] of int: tuples,
  var bool: b
) =
  b <-> vcbls_table_2d(xs, tuples);
