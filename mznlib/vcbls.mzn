% What the fzn_*.mzn files share and, at the end, vcbls_violation, which is for models.
%
% The functions are total: they hold for any values of their arguments. A reified count is then a
% definition and a reified comparison, whose violation tells how far off the count is.

include "vcbls_natives.mzn";

function int: vcbls_first(set of int: indices) =
  if card(indices) = 0 then 1 else min(indices) endif;

function var int: vcbls_count_of(array [int] of var int: xs, var int: value) :: promise_total =
  let {
    var 0..length(xs): n :: is_defined_var;
    constraint vcbls_count(xs, value, n) :: defines_var(n);
  } in n;

function var int: vcbls_among_of(array [int] of var int: xs, set of int: values) :: promise_total =
  let {
    var 0..length(xs): n :: is_defined_var;
    constraint vcbls_among(n, xs, values) :: defines_var(n);
  } in n;

function var int: vcbls_nvalue_of(array [int] of var int: xs) :: promise_total =
  let {
    var min(1, length(xs))..length(xs): n :: is_defined_var;
    constraint vcbls_nvalue(n, xs) :: defines_var(n);
  } in n;

% xs must not be empty.
function var int: vcbls_arg_max_of(array [int] of var int: xs) :: promise_total =
  let {
    var index_set(xs): i :: is_defined_var;
    constraint vcbls_arg_max(xs, i, min(index_set(xs))) :: defines_var(i);
  } in i;

% xs must not be empty.
function var int: vcbls_arg_min_of(array [int] of var int: xs) :: promise_total =
  let {
    var index_set(xs): i :: is_defined_var;
    constraint vcbls_arg_min(xs, i, min(index_set(xs))) :: defines_var(i);
  } in i;

% The counts of the cover's values, in its order. The cover may repeat a value.
function array [int] of var int: vcbls_counts_of(
  array [int] of var int: xs,
  array [int] of int: cover
) :: promise_total =
  let {
    bool: distinct = card(array2set(cover)) = length(cover);
    array [int] of int: values =
      if distinct then array1d(cover) else [v | v in array2set(cover)] endif;
    array [index_set(values)] of var 0..length(xs): counts;
    constraint vcbls_global_cardinality(xs, values, counts);
  } in
    if distinct then counts
    else [counts[k] | v in cover, k in index_set(values) where values[k] = v]
    endif;

% The load of each of `bins`, a range that must hold every value of every bin[i].
function array [int] of var int: vcbls_loads_of(
  set of int: bins,
  array [int] of var int: bin,
  array [int] of int: weight
) :: promise_total =
  let {
    array [bins] of var 0..sum(weight): load;
    constraint vcbls_bin_packing_load(load, bin, weight, vcbls_first(bins));
  } in load;

% A load for each value of a very wide domain would outgrow the model. A bin is also a moment at
% which tasks of length 1 run, and cumulative needs no such array.
predicate vcbls_bin_packing(int: capacity, array [int] of var int: bin, array [int] of int: weight) =
  if length(bin) = 0 then true
  elseif forall (x in bin) (has_bounds(x)) /\ ub_array(bin) - lb_array(bin) < 1000 + length(bin) then
    forall (load in vcbls_loads_of(lb_array(bin)..ub_array(bin), bin, weight)) (load <= capacity)
  else vcbls_cumulative(bin, [1 | x in bin], weight, capacity)
  endif;

predicate vcbls_member(array [int] of var int: xs, var int: y) =
  if is_fixed(xs) then y in array2set(fix(xs)) else vcbls_count_of(xs, y) >= 1 endif;

predicate vcbls_table_2d(array [int] of var int: xs, array [int, int] of int: tuples) =
  if length(xs) = 0 then card(index_set_1of2(tuples)) > 0
  elseif length(tuples) = 0 then false
  else vcbls_table(xs, array1d(tuples))
  endif;

% The alphabet is an index set of d, so it is a range.
predicate vcbls_regular_set(
  array [int] of var int: xs,
  int: Q,
  set of int: S,
  array [int, int] of int: d,
  int: q0,
  set of int: F
) =
  vcbls_regular([x - min(S) + 1 | x in xs], Q, card(S), array1d(d), q0, F);

% The value of the first branch, from i on, whose condition holds. The last condition is true.
% The standard decomposition leaves the result a free variable, tied by implications.
function var int: vcbls_int_branch(array [int] of var bool: c, array [int] of var int: x, int: i) =
  if i = length(c) then x[i] else [vcbls_int_branch(c, x, i + 1), x[i]][bool2int(c[i]) + 1] endif;

function var float: vcbls_float_branch(
  array [int] of var bool: c,
  array [int] of var float: x,
  int: i
) =
  if i = length(c) then x[i] else [vcbls_float_branch(c, x, i + 1), x[i]][bool2int(c[i]) + 1] endif;

% A conjunction, so that at the top level each branch is a clause of its own.
predicate vcbls_bool_branch(array [int] of var bool: c, array [int] of var bool: x) =
  forall (i in index_set(c)) (exists (j in 1..i - 1) (c[j]) \/ not c[i] \/ x[i]);

% Compares first positions, where the standard decomposition has a chain of free Booleans.
predicate vcbls_value_precede(int: before, int: after, array [int] of var int: xs) =
  let { int: n = length(xs) } in
    if n = 0 then true
    else
      min([n - (n - i) * bool2int(xs[i] = before) | i in 1..n]) <
      min([n + 1 - (n + 1 - i) * bool2int(xs[i] = after) | i in 1..n])
    endif;

% A sum for each window: with the standard prefix sums, one change runs through all that follow.
predicate vcbls_sliding_sum(int: low, int: up, int: size, array [int] of var int: xs) =
  forall (i in 0..length(xs) - size) (
    let { var int: total = sum (j in 1..size) (xs[i + j]) } in low <= total /\ total <= up
  );

% An absent task needs none of the machine.
predicate vcbls_disjunctive_opt(array [int] of var opt int: start, array [int] of var int: duration) =
  vcbls_cumulative([deopt(s) | s in start], duration, [bool2int(occurs(s)) | s in start], 1);

% For models: how far a constraint is from holding, which is 0 if it holds and otherwise at least 1.
% vcbls reads the constraint off the definition of b; docs/goals.md has the measure of each.
function var int: vcbls_violation(var bool: b) :: promise_total =
  if is_fixed(b) then 1 - bool2int(fix(b))
  else
    let {
      var int: violation :: is_defined_var;
      constraint vcbls_graded(b, violation) :: defines_var(violation);
    } in violation
  endif;

predicate vcbls_graded(var bool: b, var int: violation);
