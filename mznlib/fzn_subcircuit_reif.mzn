include "vcbls.mzn";

predicate fzn_subcircuit_reif(array [int] of var int: xs, var bool: b) =
  b <-> vcbls_subcircuit(xs, vcbls_first(index_set(xs)));
