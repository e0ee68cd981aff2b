% The predicates that vcbls reads besides the FlatZinc builtins. Each means what the standard
% decomposition of its global means. FlatZinc arrays start at 1, so `first` carries the index
% of an array's first entry in the model. Tables are flattened row by row.

predicate vcbls_all_different(array [int] of var int: xs);
predicate vcbls_all_different_reif(array [int] of var int: xs, var bool: b);

predicate vcbls_all_different_except(array [int] of var int: xs, set of int: except);
predicate vcbls_all_different_except_reif(
  array [int] of var int: xs,
  set of int: except,
  var bool: b
);

predicate vcbls_circuit(array [int] of var int: xs, int: first);
predicate vcbls_circuit_reif(array [int] of var int: xs, int: first, var bool: b);

predicate vcbls_subcircuit(array [int] of var int: xs, int: first);
predicate vcbls_subcircuit_reif(array [int] of var int: xs, int: first, var bool: b);

predicate vcbls_inverse(
  array [int] of var int: f,
  array [int] of var int: g,
  int: f_first,
  int: g_first
);
predicate vcbls_inverse_reif(
  array [int] of var int: f,
  array [int] of var int: g,
  int: f_first,
  int: g_first,
  var bool: b
);

predicate vcbls_global_cardinality(
  array [int] of var int: xs,
  array [int] of int: cover,
  array [int] of var int: counts
);
predicate vcbls_global_cardinality_reif(
  array [int] of var int: xs,
  array [int] of int: cover,
  array [int] of var int: counts,
  var bool: b
);

predicate vcbls_global_cardinality_low_up(
  array [int] of var int: xs,
  array [int] of int: cover,
  array [int] of int: low,
  array [int] of int: up
);
predicate vcbls_global_cardinality_low_up_reif(
  array [int] of var int: xs,
  array [int] of int: cover,
  array [int] of int: low,
  array [int] of int: up,
  var bool: b
);

predicate vcbls_count(array [int] of var int: xs, var int: value, var int: n);
predicate vcbls_count_reif(array [int] of var int: xs, var int: value, var int: n, var bool: b);

predicate vcbls_among(var int: n, array [int] of var int: xs, set of int: values);
predicate vcbls_among_reif(
  var int: n,
  array [int] of var int: xs,
  set of int: values,
  var bool: b
);

predicate vcbls_nvalue(var int: n, array [int] of var int: xs);
predicate vcbls_nvalue_reif(var int: n, array [int] of var int: xs, var bool: b);

predicate vcbls_bin_packing_load(
  array [int] of var int: load,
  array [int] of var int: bin,
  array [int] of int: weight,
  int: first
);
predicate vcbls_bin_packing_load_reif(
  array [int] of var int: load,
  array [int] of var int: bin,
  array [int] of int: weight,
  int: first,
  var bool: b
);

predicate vcbls_cumulative(
  array [int] of var int: s,
  array [int] of var int: d,
  array [int] of var int: r,
  var int: capacity
);
predicate vcbls_cumulative_reif(
  array [int] of var int: s,
  array [int] of var int: d,
  array [int] of var int: r,
  var int: capacity,
  var bool: b
);

predicate vcbls_disjunctive(array [int] of var int: s, array [int] of var int: d);
predicate vcbls_disjunctive_reif(
  array [int] of var int: s,
  array [int] of var int: d,
  var bool: b
);

predicate vcbls_disjunctive_strict(array [int] of var int: s, array [int] of var int: d);
predicate vcbls_disjunctive_strict_reif(
  array [int] of var int: s,
  array [int] of var int: d,
  var bool: b
);

predicate vcbls_diffn(
  array [int] of var int: x,
  array [int] of var int: y,
  array [int] of var int: dx,
  array [int] of var int: dy
);
predicate vcbls_diffn_reif(
  array [int] of var int: x,
  array [int] of var int: y,
  array [int] of var int: dx,
  array [int] of var int: dy,
  var bool: b
);

predicate vcbls_diffn_nonstrict(
  array [int] of var int: x,
  array [int] of var int: y,
  array [int] of var int: dx,
  array [int] of var int: dy
);
predicate vcbls_diffn_nonstrict_reif(
  array [int] of var int: x,
  array [int] of var int: y,
  array [int] of var int: dx,
  array [int] of var int: dy,
  var bool: b
);

predicate vcbls_table(array [int] of var int: xs, array [int] of int: rows);
predicate vcbls_table_reif(array [int] of var int: xs, array [int] of int: rows, var bool: b);

predicate vcbls_regular(
  array [int] of var int: xs,
  int: Q,
  int: S,
  array [int] of int: d,
  int: q0,
  set of int: F
);
predicate vcbls_regular_reif(
  array [int] of var int: xs,
  int: Q,
  int: S,
  array [int] of int: d,
  int: q0,
  set of int: F,
  var bool: b
);

predicate vcbls_increasing(array [int] of var int: xs);
predicate vcbls_increasing_reif(array [int] of var int: xs, var bool: b);

predicate vcbls_strictly_increasing(array [int] of var int: xs);
predicate vcbls_strictly_increasing_reif(array [int] of var int: xs, var bool: b);

predicate vcbls_lex_less(array [int] of var int: xs, array [int] of var int: ys);
predicate vcbls_lex_less_reif(array [int] of var int: xs, array [int] of var int: ys, var bool: b);

predicate vcbls_lex_lesseq(array [int] of var int: xs, array [int] of var int: ys);
predicate vcbls_lex_lesseq_reif(
  array [int] of var int: xs,
  array [int] of var int: ys,
  var bool: b
);

predicate vcbls_sort(array [int] of var int: xs, array [int] of var int: ys);
predicate vcbls_sort_reif(array [int] of var int: xs, array [int] of var int: ys, var bool: b);

predicate vcbls_arg_max(array [int] of var int: xs, var int: i, int: first);
predicate vcbls_arg_max_reif(array [int] of var int: xs, var int: i, int: first, var bool: b);

predicate vcbls_arg_min(array [int] of var int: xs, var int: i, int: first);
predicate vcbls_arg_min_reif(array [int] of var int: xs, var int: i, int: first, var bool: b);
