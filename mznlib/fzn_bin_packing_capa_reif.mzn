include "vcbls.mzn";

% Clamping keeps the loads defined when an item lies outside every bin.
predicate fzn_bin_packing_capa_reif(
  array [int] of int: capacity,
  array [int] of var int: bin,
  array [int] of int: weight,
  var bool: b
) =
  b <-> if length(capacity) = 0 then length(bin) = 0
  else
    let {
      set of int: bins = index_set(capacity);
      array [int] of var int: clamped = [max(min(bins), min(max(bins), x)) | x in bin];
      array [int] of var int: load = vcbls_loads_of(bins, clamped, weight);
    } in forall (x in bin) (x in bins) /\ forall (k in bins) (load[k] <= capacity[k])
  endif;
