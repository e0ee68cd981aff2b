include "vcbls.mzn";

predicate fzn_subcircuit(array [int] of var int: xs) =
  forall (x in xs) (x in index_set(xs)) /\
  vcbls_subcircuit(xs, vcbls_first(index_set(xs)));
