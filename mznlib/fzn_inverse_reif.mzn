include "vcbls.mzn";

predicate fzn_inverse_reif(array [int] of var int: f, array [int] of var int: invf, var bool: b) =
  b <-> vcbls_inverse(f, invf, vcbls_first(index_set(f)), vcbls_first(index_set(invf)));
