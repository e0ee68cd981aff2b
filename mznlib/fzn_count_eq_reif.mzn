include "vcbls.mzn";

predicate fzn_count_eq_reif(array [int] of var int: xs, var int: value, var int: n, var bool: b) =
  b <-> vcbls_count_of(xs, value) = n;
