include "vcbls.mzn";

predicate fzn_if_then_else_int(array [int] of var bool: c, array [int] of int: x, var int: y) =
  if length(c) = 2 then
    let { array [int] of int: values = array1d(x) } in
      int_lin_eq([1, values[2] - values[1]], [y, array1d(c)[1]], values[2]) :: defines_var(y)
  else y = vcbls_int_branch(array1d(c), array1d(x), 1)
  endif;
