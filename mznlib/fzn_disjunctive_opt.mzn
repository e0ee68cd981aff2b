include "vcbls.mzn";

predicate fzn_disjunctive_opt(array [int] of var opt int: start, array [int] of var int: duration) =
  vcbls_disjunctive_opt(start, duration);
