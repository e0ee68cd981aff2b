include "vcbls.mzn";

predicate fzn_count_lt(array [int] of var int: xs, var int: value, var int: n) =
  n < vcbls_count_of(xs, value);
