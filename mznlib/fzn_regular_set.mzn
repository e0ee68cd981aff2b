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

% MiniZinc declares this older name whenever the file is replaced, and 2.10 rejects it if it has
% no body.
predicate fzn_regular(
  array [int] of var int: xs,
  int: Q,
  set of int: S,
  array [int, int] of int: d,
  int: q0,
  set of int: F
) =
  fzn_regular_set(xs, Q, S, d, q0, F);
