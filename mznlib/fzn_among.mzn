include "vcbls.mzn";

predicate fzn_among(var int: n, array [int] of var int: xs, set of int: values) =
  n in 0..length(xs) /\ vcbls_among(n, xs, values) :: defines_var(n);
