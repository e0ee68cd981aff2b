include "vcbls.mzn";

predicate fzn_sliding_sum_reif(
  int: low,
  int: up,
  int: window_size,
  array [int] of var int: xs,
  var bool: b
) =
  b <-> vcbls_sliding_sum(low, up, window_size, array1d(xs));
