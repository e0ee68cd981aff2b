include "vcbls.mzn";

predicate fzn_maximum_arg_bool(array [int] of var bool: xs, var int: idx) =
  idx in index_set(xs) /\
  vcbls_arg_max(xs, idx, vcbls_first(index_set(xs))) :: defines_var(idx);

predicate fzn_maximum_arg_bool_reif(array [int] of var bool: xs, var int: idx, var bool: b) =
  b <-> if length(xs) = 0 then false else vcbls_arg_max_of(xs) = idx endif;
