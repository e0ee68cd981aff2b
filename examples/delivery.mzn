% The shortest round trip through some stops in a city of square blocks.
include "circuit.mzn";

int: n;
set of int: STOP = 1..n;
array [STOP] of int: x;
array [STOP] of int: y;
array [STOP, STOP] of int: distance =
  array2d(STOP, STOP, [abs(x[a] - x[b]) + abs(y[a] - y[b]) | a, b in STOP]);

array [STOP] of var STOP: next;
var int: total = sum (a in STOP) (distance[a, next[a]]);

constraint circuit(next);

solve minimize total;

output ["next = \(next)\n", "total = \(total)\n"];
