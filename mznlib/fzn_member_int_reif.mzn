include "vcbls.mzn";

predicate fzn_member_int_reif(array [int] of var int: x, var int: y, var bool: b) =
  b <-> vcbls_member(x, y);
