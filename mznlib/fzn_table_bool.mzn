include "vcbls.mzn";

predicate fzn_table_bool(array [int] of var bool: xs, array [int, int] of bool: tuples) =
  vcbls_table_2d(xs, arrayXd(tuples, [bool2int(t) | t in array1d(tuples)]));
