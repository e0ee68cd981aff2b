% The standard decomposition is a span, whose minimum and maximum hide that this is a choice.
predicate fzn_alternative(
  var opt int: start,
  var int: duration,
  array [int] of var opt int: starts,
  array [int] of var int: durations
) =
  sum (s in starts) (bool2int(occurs(s))) = bool2int(occurs(start)) /\
  forall (s in starts) (occurs(s) -> deopt(s) = deopt(start)) /\
  duration = sum (i in index_set(starts)) (bool2int(occurs(starts[i])) * durations[i]);
