"""The checker, on what `mznlib/` makes of a global, against Gecode on the standard decomposition.

MiniZinc takes 0.1 s to start, so one model holds many independent cases.
"""

import itertools
import json
import random
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.mznlib.cases import GLOBALS, Case, ints, random_case, term
from tests.mznlib.enumeration import Enumerator, variables_of
from vcbls.flatzinc import parse
from vcbls.model.domain import Domain
from vcbls.model.model import Var

pytestmark = pytest.mark.skipif(
    not (shutil.which("minizinc") and shutil.which("fzn-gecode")),
    reason="needs MiniZinc and Gecode",
)

LIBRARY = Path(__file__).parents[2] / "mznlib"
CASES_PER_GLOBAL = 5
GROUPS = [list(GLOBALS)[start::8] for start in range(8)]


def run(command, text):
    done = subprocess.run(command, input=text, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, f"{done.stderr}\n{text}"
    return done.stdout


@pytest.fixture
def flatten(tmp_path):
    def to_flatzinc(source, library=LIBRARY):
        config = tmp_path / "solver.msc"
        fields = {"id": "test", "name": "test", "version": "1", "executable": "fzn-gecode"}
        config.write_text(json.dumps(fields | {"mznlib": str(library)}))
        command = ["minizinc", "-c", "--solver", config, "--input-from-stdin"]
        command += ["--no-output-ozn", "--output-fzn-to-stdout"]
        return run(command, 'include "globals.mzn";\n' + source)

    return to_flatzinc


def source(cases):
    """`shown` lists every variable, even those that MiniZinc fixes or merges, and one more."""
    variables = [var for case in cases for var in case.variables]
    return (
        "".join(f"{case!r}\n" for case in cases)
        + f"var 1..{len(cases) + 1}: chosen;\n"
        + f"array [0..{len(variables)}] of var int: shown;\n"
        + f"constraint array1d(shown) = [chosen] ++ {ints(variables)};\noutput [show(shown)];\n"
    )


def split(cases, row):
    rest = iter(row)
    return [tuple(itertools.islice(rest, len(case.variables))) for case in cases]


def by_checker(flatten, cases):
    """The solutions of each case. One case that fails while flattening fails them all."""
    model = parse(flatten(source(cases)))
    enumerator = Enumerator(model)
    if not enumerator.consistent:
        return [set() for _ in cases]
    (shown,) = model.outputs
    return [enumerator.solutions(terms) for terms in split(cases, shown.terms[1:])]


def by_gecode(flatten, cases, witnesses):
    """The solutions of each case. While one case varies, the others rest at a known solution."""
    text = source(cases) + f"constraint chosen <= {len(cases)};\n"
    for number, (case, witness) in enumerate(zip(cases, witnesses, strict=True), 1):
        for var, value in zip(case.variables, witness, strict=False):
            text += f"constraint chosen != {number} -> {term(var)} = {value};\n"
    text += "solve :: int_search(shown, input_order, indomain_min) satisfy;\n"
    output = run(["fzn-gecode", "-a", "-"], flatten(text, library=""))
    found = [set() for _ in cases]
    for listed in re.findall(r"= array1d\(.*?(\[.*?\])", output):
        chosen, *row = json.loads(listed)
        found[chosen - 1].add(split(cases, row)[chosen - 1])
    return found


def with_flag(case, name, template):
    flag = Var(0, name, "bool", Domain.range(0, 1))
    return Case(template.format(name, case.constraint), [*case.variables, flag])


@pytest.mark.parametrize("names", GROUPS, ids="+".join)
def test_globals_mean_what_their_standard_decompositions_mean(flatten, names, seed=0):
    rng = random.Random(f"{seed}{names}")
    cases = [random_case(rng, n, f"c{k}") for k, n in enumerate(names * CASES_PER_GLOBAL)]

    def flagged(template):
        return by_checker(flatten, [with_flag(c, f"b{k}", template) for k, c in enumerate(cases)])

    truths = {}
    for k, (case, reified, implied) in enumerate(
        zip(cases, flagged("{} <-> ({})"), flagged("{} -> ({})"), strict=True)
    ):
        space = set(itertools.product(*(var.domain for var in case.variables)))
        truths[k] = true = {row[:-1] for row in reified if row[-1]}
        assert reified == {(*row, int(row in true)) for row in space}, case
        assert implied == {(*row, 0) for row in space} | {(*row, 1) for row in true}, case

    possible = [k for k in truths if truths[k]]
    batch = [cases[k] for k in possible]
    gecode = by_gecode(flatten, batch, [min(truths[k]) for k in possible])
    for k, expected, actual in zip(possible, gecode, by_checker(flatten, batch), strict=True):
        assert truths[k] == expected == actual, cases[k]
    for k in truths.keys() - possible:
        assert by_gecode(flatten, [cases[k]], [()]) == [set()], cases[k]


NONE = "[x | i in 1..0]"
EDGES = {
    **{f"{name}({NONE})": "true" for name in ("all_different", "circuit", "subcircuit")},
    **{f"{name}({NONE}, {NONE})": "true" for name in ("inverse", "lex_lesseq")},
    **{f"{name}({NONE})": "true" for name in ("increasing", "strictly_decreasing")},
    "strictly_increasing([x, x])": "false",
    f"sort({NONE}, {NONE})": "true",
    f"disjunctive_strict({NONE}, {NONE})": "true",
    f"lex_less({NONE}, [x])": "true",
    f"lex_less([x], {NONE})": "false",
    f"diffn({NONE}, {NONE}, {NONE}, {NONE})": "true",
    f"cumulative({NONE}, {NONE}, {NONE}, x - 1)": "true",
    f"count({NONE}, 1, x)": "x = 0",
    f"among(x, {NONE}, {{1}})": "x = 0",
    f"nvalue(x, {NONE})": "x = 0",
    f"member({NONE}, x)": "false",
    f"global_cardinality({NONE}, [1], [x])": "x = 0",
    f"regular({NONE}, 1, 1, [|1|], 1, {{1}})": "true",
    "global_cardinality([x], [1, 1], [x, x])": "x = 0",
    "table([x], array2d(1..0, 1..1, [0 | i in 1..0]))": "false",
    "circuit([x])": "false",
    "subcircuit([x])": "x = 1",
    "inverse([x], [1, 1])": "false",
    'regular([x + 1, 2], "(1|3) 2")': "x != 1",
}


def test_empty_arrays_and_other_edges(flatten):
    def case(k, constraint):
        return Case(re.sub(r"\bx\b", f"x{k}", constraint), [Var(0, f"x{k}", "int", values)])

    values = Domain.range(0, 2)
    reified = [
        case(k, f"({text}) <-> ({meaning})") for k, (text, meaning) in enumerate(EDGES.items())
    ]
    for one, found in zip(reified, by_checker(flatten, reified), strict=True):
        assert found == {(0,), (1,), (2,)}, one
    possible = {text: meaning for text, meaning in EDGES.items() if meaning != "false"}
    written, meant = (
        by_checker(flatten, [case(k, text) for k, text in enumerate(texts)])
        for texts in (possible, possible.values())
    )
    assert dict(zip(possible, written, strict=True)) == dict(zip(possible, meant, strict=True))


def test_bin_packing_does_not_grow_with_the_domain(flatten):
    far = Var(0, "x", "int", Domain.of([0, 5, 10**12]))
    case = Case("bin_packing(3, [x, 0], [2, 2])", [far])
    assert by_checker(flatten, [case]) == [{(5,), (10**12,)}]


def test_symmetry_breaking_is_dropped_and_redundant_globals_are_marked(flatten):
    model = parse(
        flatten("""
        array [1..4] of var 1..4: x;
        constraint symmetry_breaking_constraint(lex_less(x[1..2], x[3..4]) /\\ x[1] < x[2]);
        constraint symmetry_breaking_constraint(seq_precede_chain(x));
        constraint redundant_constraint(all_different(x) /\\ count(x, 2) <= 1);
        constraint redundant_constraint(global_cardinality(x, [1, 2], [1, 1]));
        """)
    )
    assert all(constraint.redundant for constraint in model.constraints)
    names = {constraint.name for constraint in model.constraints}
    assert {"vcbls_all_different", "vcbls_global_cardinality"} <= names
    assert not any("lex" in name or "reif" in name for name in names)


def test_introduced_variables_are_defined_rather_than_searched(flatten):
    model = parse(
        flatten("""
        array [1..4] of var 0..4: x;
        var bool: p;
        constraint (if x[1] > 2 then x[2] elseif p then 3 else x[3] endif) > x[4];
        constraint (if p then 5 else 2 endif) + x[1] != 4;
        constraint p \\/ if x[2] > 1 then x[3] = 1 else x[4] > x[1] endif;
        constraint p -> count_leq(x, 2, x[1]) /\\ among(x[2], x, {1, 3}) /\\ nvalue(x[3], x);
        constraint value_precede(1, 2, x) /\\ member(x[1..3], x[4]) /\\ sliding_sum(1, 6, 2, x);
        """)
    )
    shown = {t for output in model.outputs for t in output.terms}
    used = {var for constraint in model.constraints for var in variables_of(constraint)}
    assert used - shown <= {constraint.defines for constraint in model.constraints}
