% Vans of one capacity deliver from a depot, over the least distance.
% Their routes form one circuit, on which each van has a node to start from and one to end at.
include "circuit.mzn";

int: customers;
int: vans;
int: capacity;
array [1..customers] of int: demand;
array [1..customers + 1] of int: x;  % the last place is the depot
array [1..customers + 1] of int: y;

set of int: NODE = 1..customers + 2 * vans;
set of int: LEAVING = 1..customers + vans;
array [NODE] of int: place = [min(node, customers + 1) | node in NODE];
array [NODE, NODE] of int: distance = array2d(NODE, NODE, [
  round(sqrt((x[a] - x[b]) * (x[a] - x[b]) + (y[a] - y[b]) * (y[a] - y[b]))) | a, b in place
]);

array [NODE] of var NODE: next;
array [NODE] of var 0..capacity: load;  % what the van has delivered before it arrives

constraint :: "one circuit" circuit(next);
constraint forall (van in 1..vans) (
  next[customers + vans + van] = customers + van mod vans + 1 /\ load[customers + van] = 0
);
constraint :: "loads add up" forall (node in LEAVING) (
  load[next[node]] = load[node] + if node <= customers then demand[node] else 0 endif
);

solve minimize sum (node in LEAVING) (distance[node, next[node]]);
