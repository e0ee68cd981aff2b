include "vcbls.mzn";

predicate fzn_strictly_decreasing_int_reif(array [int] of var int: xs, var bool: b) =
  b <-> vcbls_strictly_increasing(reverse(xs));
