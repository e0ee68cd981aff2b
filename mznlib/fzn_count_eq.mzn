include "vcbls.mzn";

predicate fzn_count_eq(array [int] of var int: xs, var int: value, var int: n) =
  n in 0..length(xs) /\ vcbls_count(xs, value, n) :: defines_var(n);
