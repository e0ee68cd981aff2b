% Compares first positions, where the standard decomposition has a chain of free Booleans.
predicate fzn_value_precede_int(int: before, int: after, array [int] of var int: xs) =
  let { int: n = length(xs); array [int] of var int: ys = array1d(xs) } in
    if n = 0 then true
    else
      min([n - (n - i) * bool2int(ys[i] = before) | i in 1..n]) <
      min([n + 1 - (n + 1 - i) * bool2int(ys[i] = after) | i in 1..n])
    endif;
