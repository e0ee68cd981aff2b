include "vcbls.mzn";

predicate fzn_lex_less_int_reif(
  array [int] of var int: xs,
  array [int] of var int: ys,
  var bool: c
) =
  c <-> vcbls_lex_less(xs, ys);
