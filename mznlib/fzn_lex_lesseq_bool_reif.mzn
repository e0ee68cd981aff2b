include "vcbls.mzn";

predicate fzn_lex_lesseq_bool_reif(
  array [int] of var bool: xs,
  array [int] of var bool: ys,
  var bool: c
) =
  c <-> vcbls_lex_lesseq(xs, ys);
