include "vcbls.mzn";

% A task of length 0 uses nothing, so only pairs can keep it from lying within another.
predicate fzn_disjunctive_strict_opt(
  array [int] of var opt int: start,
  array [int] of var int: duration
) =
  forall (d in duration) (d >= 0) /\
  vcbls_disjunctive_opt(start, duration) /\
  forall (i, j in index_set(start) where i != j /\ lb(duration[i]) <= 0) (
    absent(start[i]) \/ absent(start[j]) \/
    deopt(start[i]) <= deopt(start[j]) \/ deopt(start[j]) + duration[j] <= deopt(start[i])
  );
