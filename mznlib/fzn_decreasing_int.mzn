include "vcbls.mzn";

predicate fzn_decreasing_int(array [int] of var int: xs) =
  vcbls_increasing(reverse(xs));
