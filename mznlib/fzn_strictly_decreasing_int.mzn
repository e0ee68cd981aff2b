include "vcbls.mzn";

predicate fzn_strictly_decreasing_int(array [int] of var int: xs) =
  vcbls_strictly_increasing(reverse(xs));
