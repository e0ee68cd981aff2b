include "vcbls.mzn";

predicate fzn_bin_packing_load(
  array [int] of var int: load,
  array [int] of var int: bin,
  array [int] of int: weight
) =
  forall (x in bin) (x in index_set(load)) /\
  forall (x in load) (x in 0..sum(weight)) /\
  vcbls_bin_packing_load(load, bin, weight, vcbls_first(index_set(load)));
