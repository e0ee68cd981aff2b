include "vcbls.mzn";

predicate fzn_member_int(array [int] of var int: x, var int: y) =
  vcbls_member(x, y);
