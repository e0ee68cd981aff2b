include "vcbls.mzn";

predicate fzn_minimum_arg_int(array [int] of var int: xs, var int: idx) =
  idx in index_set(xs) /\
  vcbls_arg_min(xs, idx, vcbls_first(index_set(xs))) :: defines_var(idx);

predicate fzn_minimum_arg_int_reif(array [int] of var int: xs, var int: idx, var bool: b) =
  b <-> if length(xs) = 0 then false else vcbls_arg_min_of(xs) = idx endif;
