include "vcbls.mzn";

predicate fzn_disjunctive(array [int] of var int: start, array [int] of var int: duration) =
  forall (d in duration) (d >= 0) /\ vcbls_disjunctive(start, duration);
