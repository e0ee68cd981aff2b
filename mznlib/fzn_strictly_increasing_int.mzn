include "vcbls.mzn";

predicate fzn_strictly_increasing_int(array [int] of var int: xs) =
  vcbls_strictly_increasing(xs);
