% Give each of n masts on a ring a channel, so that near masts are far apart on the dial.
int: n;
array [1..n] of var 1..40: channel;

constraint forall (mast in 1..n, step in 1..5) (
  abs(channel[mast] - channel[(mast + step - 1) mod n + 1]) >= 8 - step
);

solve satisfy;
