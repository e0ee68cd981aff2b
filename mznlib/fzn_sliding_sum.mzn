% A sum for each window: with the standard prefix sums, one change runs through all that follow.
predicate fzn_sliding_sum(int: low, int: up, int: window_size, array [int] of var int: xs) =
  let { array [int] of var int: ys = array1d(xs) } in
    forall (i in 0..length(ys) - window_size) (
      sum (j in 1..window_size) (ys[i + j]) in low..up
    );
