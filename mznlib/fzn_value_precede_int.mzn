include "vcbls.mzn";

predicate fzn_value_precede_int(int: before, int: after, array [int] of var int: xs) =
  vcbls_value_precede(before, after, array1d(xs));
