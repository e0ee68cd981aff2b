include "vcbls.mzn";

% The bound on the sum, from the standard decomposition, matters only if the cover repeats a value.
predicate fzn_global_cardinality_reif(
  array [int] of var int: xs,
  array [int] of int: cover,
  array [int] of var int: count,
  var bool: b
) =
  b <-> let { array [int] of var int: actual = vcbls_counts_of(xs, cover) } in
    forall (i in index_set(actual)) (actual[i] = array1d(count)[i]) /\
    (card(array2set(cover)) = length(cover) \/ sum(count) <= length(xs));
