% Place n queens on an n x n board so that none attacks another.
include "alldifferent.mzn";

int: n;
array [1..n] of var 1..n: q;  % the row of the queen in each column

constraint :: "rows" alldifferent(q);
constraint :: "rising diagonals" alldifferent([q[i] - i | i in 1..n]);
constraint :: "falling diagonals" alldifferent([q[i] + i | i in 1..n]);

solve satisfy;
