include "vcbls.mzn";

predicate fzn_bin_packing_load_reif(
  array [int] of var int: load,
  array [int] of var int: bin,
  array [int] of int: weight,
  var bool: b
) =
  b <-> vcbls_bin_packing_load(load, bin, weight, vcbls_first(index_set(load)));
