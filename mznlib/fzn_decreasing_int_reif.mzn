include "vcbls.mzn";

predicate fzn_decreasing_int_reif(array [int] of var int: xs, var bool: b) =
  b <-> vcbls_increasing(reverse(xs));
