include "vcbls.mzn";

predicate fzn_inverse(array [int] of var int: f, array [int] of var int: invf) =
  forall (x in f) (x in index_set(invf)) /\
  forall (x in invf) (x in index_set(f)) /\
  vcbls_inverse(f, invf, vcbls_first(index_set(f)), vcbls_first(index_set(invf)));
