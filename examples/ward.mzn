% A ward's roster for two weeks, with goals in order: staff every shift, then keep the rules on
% work and rest as far as possible, then grant wishes, and last keep the head nurse off nights.
include "globals.mzn";
include "experimental.mzn";
include "vcbls.mzn";

enum SHIFT = {Early, Late, Night, Off};
set of int: NURSE = 1..8;
set of int: DAY = 1..14;
array [SHIFT] of int: needed = [2, 2, 1, 0];
array [NURSE] of set of DAY: wished_off =
  [{6, 7}, {6, 7, 8}, {1, 2}, {6, 13, 14}, {3, 10}, {6, 7}, {13, 14}, {4, 5, 11}];

array [NURSE, DAY] of var SHIFT: shift;

% The one hard rule: a night is followed by another, or by a day off.
constraint forall (n in NURSE, d in 2..14) (shift[n, d - 1] = Night -> shift[n, d] in {Night, Off});

% Each missing nurse counts.
var int: unstaffed = vcbls_violation(
  forall (d in DAY, s in SHIFT) (count(shift[.., d], s) >= needed[s])
);

var int: strain = sum (n in NURSE) (
  3 * vcbls_violation(count(shift[n, ..], Off) in 5..6) +
  2 * vcbls_violation(count(shift[n, ..], Night) <= 2) +
  vcbls_violation(forall (d in 1..10) (count(shift[n, d..d + 4], Off) >= 1))
);

var int: granted = sum (n in NURSE, d in wished_off[n]) (shift[n, d] = Off);

solve :: goal_hierarchy([
  min_goal(unstaffed), min_goal(strain), max_goal(granted), sat_goal(count(shift[1, ..], Night) = 0)
]) satisfy;

array [SHIFT] of string: letter = ["E", "L", "N", "."];
output [concat (d in DAY) (letter[fix(shift[n, d])]) ++ "\n" | n in NURSE];
output ["unstaffed \(unstaffed), strain \(strain), granted \(granted)\n"];
