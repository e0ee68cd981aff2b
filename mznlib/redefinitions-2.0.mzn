predicate bool_clause_reif(array [int] of var bool: xs, array [int] of var bool: ys, var bool: b);

predicate array_int_maximum(var int: m, array [int] of var int: xs);
predicate array_int_maximum_reif(var int: m, array [int] of var int: xs, var bool: b) =
  b <-> m = max(xs);

predicate array_int_minimum(var int: m, array [int] of var int: xs);
predicate array_int_minimum_reif(var int: m, array [int] of var int: xs, var bool: b) =
  b <-> m = min(xs);

% vcbls refuses float variables by name, so a model that has them must still flatten.
predicate array_float_maximum(var float: m, array [int] of var float: xs) =
  let { array [int] of var float: ys = array1d(xs) } in
    forall (y in ys) (m >= y) /\ exists (y in ys) (m = y);

predicate array_float_minimum(var float: m, array [int] of var float: xs) =
  let { array [int] of var float: ys = array1d(xs) } in
    forall (y in ys) (m <= y) /\ exists (y in ys) (m = y);
