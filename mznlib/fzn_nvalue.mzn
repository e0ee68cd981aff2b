include "vcbls.mzn";

predicate fzn_nvalue(var int: n, array [int] of var int: xs) =
  n in min(1, length(xs))..length(xs) /\ vcbls_nvalue(n, xs) :: defines_var(n);
