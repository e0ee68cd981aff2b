include "vcbls.mzn";

predicate fzn_diffn_nonstrict(
  array [int] of var int: x,
  array [int] of var int: y,
  array [int] of var int: dx,
  array [int] of var int: dy
) =
  vcbls_diffn_nonstrict(x, y, dx, dy);
