% A feed of 100 kg is mixed from at most three ingredients, as cheaply as its needs allow.

enum Ingredient = {barley, maize, oats, soy, fishmeal, lime};
enum Nutrient = {protein, fibre, calcium};

array [Ingredient] of float: price = [0.21, 0.24, 0.19, 0.48, 1.15, 0.06];
array [Ingredient, Nutrient] of float: content = [|
  0.115, 0.050, 0.001 |
  0.088, 0.022, 0.000 |
  0.110, 0.105, 0.001 |
  0.440, 0.065, 0.003 |
  0.620, 0.010, 0.050 |
  0.000, 0.000, 0.380 |];
array [Nutrient] of float: least = [18.0, 3.0, 0.9];
array [Nutrient] of float: most = [24.0, 6.0, 1.4];

array [Ingredient] of var 0.0..100.0: kg;
array [Ingredient] of var bool: used;

constraint sum(kg) = 100.0;
constraint sum(used) <= 3;
constraint forall (i in Ingredient) (kg[i] <= 100.0 * used[i]);
constraint forall (n in Nutrient) (
  let { var float: amount = sum (i in Ingredient) (content[i, n] * kg[i]) } in
    least[n] <= amount /\ amount <= most[n]
);

solve minimize sum (i in Ingredient) (price[i] * kg[i]);
