% An absent task counts as starting last and ending first, so both ends are plain extremes.
predicate fzn_span(
  var opt int: start,
  var int: duration,
  array [int] of var opt int: starts,
  array [int] of var int: durations
) =
  if length(starts) = 0 then absent(start) /\ duration = 0
  else
    let {
      array [int] of var int: begins = [deopt(s) | s in starts];
      array [int] of var int: ends = [deopt(starts[i]) + durations[i] | i in index_set(starts)];
      array [int] of var int: present = [bool2int(occurs(s)) | s in starts];
      var int: first = min (i in index_set(begins)) ([ub_array(begins), begins[i]][present[i] + 1]);
      var int: last = max (i in index_set(ends)) ([lb_array(ends), ends[i]][present[i] + 1]);
    } in
      (occurs(start) <-> exists (s in starts) (occurs(s))) /\
      (occurs(start) -> deopt(start) = first /\ duration = last - first) /\
      (absent(start) -> duration = 0)
  endif;
