% Breaking symmetry removes solutions, which harms local search. It is kept only on request, that
% is, with MiniZinc's option for ignoring it set to false.
predicate symmetry_breaking_constraint(var bool: b) =
  if occurs(mzn_ignore_symmetry_breaking_constraints) then b else true endif;

% MiniZinc flattens the argument in the context of the call, so nothing is reified, and it copies
% the annotation to each constraint that results.
annotation vcbls_redundant;
predicate redundant_constraint(var bool: b) = b :: vcbls_redundant;

% This file replaces the standard one, so it has to define these too.
predicate array_var_bool_element_nonshifted(
  var int: idx,
  array [int] of var bool: xs,
  var bool: y
) =
  array_var_bool_element(idx - min(index_set(xs)) + 1, array1d(xs), y);

predicate array_var_int_element_nonshifted(var int: idx, array [int] of var int: xs, var int: y) =
  array_var_int_element(idx - min(index_set(xs)) + 1, array1d(xs), y);

predicate array_var_float_element_nonshifted(
  var int: idx,
  array [int] of var float: xs,
  var float: y
) =
  array_var_float_element(idx - min(index_set(xs)) + 1, array1d(xs), y);

predicate array_var_set_element_nonshifted(
  var int: idx,
  array [int] of var set of int: xs,
  var set of int: y
) =
  array_var_set_element(idx - min(index_set(xs)) + 1, array1d(xs), y);
