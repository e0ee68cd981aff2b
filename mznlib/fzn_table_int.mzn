include "vcbls.mzn";

predicate fzn_table_int(array [int] of var int: xs, array [int, int] of int: tuples) =
  vcbls_table_2d(xs, tuples);
