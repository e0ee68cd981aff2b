% A job shop: each job visits the machines in an order of its own. Finish as early as possible.
include "disjunctive.mzn";

int: jobs;
int: machines;
set of int: JOB = 1..jobs;
set of int: STEP = 1..machines;
array [JOB, STEP] of 1..machines: machine;
array [JOB, STEP] of int: length;

array [JOB, STEP] of var 0..sum(length): start;

constraint :: "steps in order" forall (j in JOB, s in 2..machines) (
  start[j, s - 1] + length[j, s - 1] <= start[j, s]
);
constraint :: "one job at a time" forall (m in 1..machines) (
  disjunctive(
    [start[j, s] | j in JOB, s in STEP where machine[j, s] = m],
    [length[j, s] | j in JOB, s in STEP where machine[j, s] = m]
  )
);

solve minimize max (j in JOB) (start[j, machines] + length[j, machines]);
