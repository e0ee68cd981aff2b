include "vcbls.mzn";

predicate fzn_bin_packing_capa(
  array [int] of int: capacity,
  array [int] of var int: bin,
  array [int] of int: weight
) =
  let { array [index_set(capacity)] of var 0..sum(weight): load } in
    forall (x in bin) (x in index_set(load)) /\
    forall (k in index_set(load)) (load[k] <= capacity[k]) /\
    vcbls_bin_packing_load(load, bin, weight, vcbls_first(index_set(load)));
