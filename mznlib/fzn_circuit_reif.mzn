include "vcbls.mzn";

predicate fzn_circuit_reif(array [int] of var int: xs, var bool: b) =
  b <-> vcbls_circuit(xs, vcbls_first(index_set(xs)));
