include "vcbls.mzn";

predicate fzn_circuit(array [int] of var int: xs) =
  forall (i in index_set(xs)) (xs[i] in index_set(xs) /\ xs[i] != i) /\
  vcbls_circuit(xs, vcbls_first(index_set(xs)));
