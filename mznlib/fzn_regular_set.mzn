include "vcbls.mzn";

predicate fzn_regular_set(
  array [int] of var int: xs,
  int: Q,
  set of int: S,
  array [int, int] of int: d,
  int: q0,
  set of int: F
) =
  forall (x in xs) (x in S) /\ vcbls_regular_set(xs, Q, S, d, q0, F);
