include "vcbls.mzn";

predicate fzn_increasing_int(array [int] of var int: xs) =
  vcbls_increasing(xs);
