include "vcbls.mzn";

predicate fzn_nvalue_reif(var int: n, array [int] of var int: xs, var bool: b) =
  b <-> vcbls_nvalue_of(xs) = n;
