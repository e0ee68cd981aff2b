from vcbls.flatzinc import parse
from vcbls.presolve import simplify

DECLARED = "var 1..3: x; var 1..3: y; var 2..2: z; var bool: b; var set of 1..2: s;"


def named(phases):
    return [([var.name for var in phase[0]], *phase[1:]) for phase in phases]


def test_nested_searches_become_phases_in_order():
    model = parse(
        f"{DECLARED} solve :: seq_search([int_search([y, 3, x], first_fail, indomain_split),"
        "seq_search([bool_search([b], input_order, outdomain_max)]), int_search([x], 7)]) satisfy;"
    )
    assert named(model.phases) == [
        (["y", "x"], "first_fail", "split"),
        (["b"], "input_order", "out_max"),
        (["x"], "input_order", "min"),
    ]


def test_simplification_drops_fixed_variables_and_expands_sets():
    model = parse(
        f"{DECLARED} solve :: int_search([z, x], smallest, indomain, complete)"
        ":: set_search([s], first_fail, indomain_min, complete) satisfy;"
    )
    integers, members = simplify(model).model.phases
    assert named([integers]) == [(["x"], "smallest", "min")]
    assert (len(members.variables), members.value) == (2, "max")


def test_a_relaxation_may_bring_a_first_solution():
    model = parse(f"{DECLARED} solve :: relax_and_reconstruct([x, y], 80, [3, 9]) satisfy;")
    assert named(model.relaxations) == [(["x", "y"], 0.8)]
    assert {var.name: value for var, value in model.warm_start.items()} == {"x": 3}
