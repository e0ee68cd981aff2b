"""What a file means, in both formats, and how a bad one is refused."""

import gc
import gzip
import json
import random

import pytest

from benchmarks import fuzz_inputs
from tests.random_models import PREDICATES, random_model, to_flatzinc
from vcbls.constraints.catalogue import FLOAT_PREDICATES
from vcbls.errors import VcblsError
from vcbls.flatzinc import fast_path, grammar, parse, read, source
from vcbls.flatzinc.signatures import SIGNATURES
from vcbls.flatzinc.text_format import parse_text
from vcbls.model.domain import Domain
from vcbls.model.model import Var

SAMPLE = fuzz_inputs.TEXT_SAMPLES[0]
HEAD = "var 1..3: x; var bool: p; var set of 1..2: s;\n"


def plain(value):
    if isinstance(value, tuple):
        return tuple(map(plain, value))
    return value.index if isinstance(value, Var) else (value,)


def test_every_part_of_the_model():
    model = parse(SAMPLE)
    x, y, p = model.variables
    assert [(v.index, v.kind, v.introduced) for v in (x, y, p)] == [
        (0, "int", False),
        (1, "int", True),
        (2, "bool", False),
    ]
    assert y.domain == Domain.of([1, 3, 5])
    linear, _, clause = model.constraints
    assert linear.args == ((1, -1), (x, y), 2, p)
    assert (linear.defines, linear.label, linear.line, clause.line) == (p, "gap", 7, 9)
    assert clause.args == ((p, 0), ())
    assert (model.sense, model.objective) == ("minimize", y)
    assert (model.arrays, model.decisions, model.warm_start) == ([(x, y)], [x, y], {x: 2})
    assert [(o.name, o.terms, o.index_sets) for o in model.outputs] == [
        ("x", (x,), None),
        ("xs", (x, y, 3), ((0, 2),)),
    ]


def test_every_part_of_a_json_model():
    model = parse(fuzz_inputs.JSON_SAMPLE)
    a, p, s = model.variables
    linear, subset = model.constraints
    assert (a.domain, p.introduced, s.kind) == (Domain.of([1, 4, 5, 6]), True, "set")
    assert (linear.args, linear.defines) == (((1, 2), (a, a), 6, p), p)
    assert (subset.args, subset.label) == ((s, Domain.range(0, 2)), "gap")
    assert [(o.kind, o.terms) for o in model.outputs] == [
        ("int", (a, a)),
        ("bool", (p, 1)),
        ("set", (s,)),
    ]
    assert (model.sense, model.objective, model.warm_start) == ("maximize", a, {a: 1})


@pytest.mark.parametrize("name", sorted(PREDICATES))
def test_random_models_survive_both_text_parsers(name):
    for seed in range(5):
        model = random_model(random.Random(seed), [name], sets=True)
        text = to_flatzinc(model)
        fast = parse(text)
        assert repr(fast) == repr(parse_text(text, "", fast=False))
        assert [v.domain for v in fast.variables] == [v.domain for v in model.variables]
        assert [plain(c.args) for c in fast.constraints] == [
            plain(c.args) for c in model.constraints
        ]


def test_the_signatures_are_the_predicates_that_have_a_meaning():
    assert set(SIGNATURES) == set(PREDICATES) | set(FLOAT_PREDICATES)


@pytest.mark.parametrize("piece", [1, 4, 1 << 16])
def test_what_minizinc_writes_needs_no_grammar(monkeypatch, piece):
    expected = [repr(parse_text(text, "", fast=False)) for text in fuzz_inputs.TEXT_SAMPLES[:2]]
    monkeypatch.setattr(fast_path, "_PIECE", piece)
    monkeypatch.delattr(grammar, "parse_item")
    assert [repr(parse(text)) for text in fuzz_inputs.TEXT_SAMPLES[:2]] == expected


def test_mutated_inputs_are_read_or_refused_alike(tmp_path):
    path, verdicts = tmp_path / "input.fzn", set()
    for data in fuzz_inputs.inputs(seed=1, count=1000, more_samples=[]):
        path.write_bytes(data)
        verdicts.add(fuzz_inputs.check(path))
    assert verdicts == {"accepted", "refused"}


def test_equal_arrays_and_domains_are_shared():
    item = "constraint int_lin_le([1,2],[x,y],4);"
    model = parse(f"var 1..3: x; var 1..3: y; {item} {item} solve satisfy;")
    assert model.variables[0].domain is model.variables[1].domain
    assert model.constraints[0].args[0] is model.constraints[1].args[0]


def test_an_alias_adds_its_domain():
    model = parse(
        "var 1..5: a; var 4..9: b :: output_var = a; array [1..2] of var 0..4: c = [b, 2];"
        "var 0..1: d = 7; var set of 1..2: e = {3}; solve satisfy;"
    )
    [a] = model.variables
    assert (a.domain, model.outputs[0].terms) == (Domain.of([4]), (a,))
    assert [(c.name, c.args) for c in model.constraints] == [
        ("set_in", (7, Domain.range(0, 1))),
        ("set_subset", (Domain.of([3]), Domain.range(1, 2))),
    ]


@pytest.mark.parametrize(
    ("literal", "value"),
    [("0x1F", 31), ("-0o17", -15), ("010", 10), (str(-(2**63)), -(2**63)), ("true", 1)],
)
def test_literals(literal, value):
    objective = parse(f"solve minimize {literal};").objective
    assert (objective, type(objective)) == (value, int)


def test_xor_of_two_arguments_is_negation():
    assert (
        parse(f"{HEAD}constraint bool_xor(p,p); solve satisfy;").constraints[0].name == "bool_not"
    )


def test_hints_that_make_no_sense_are_dropped():
    hints = "warm_start([x,2,p,s,ghost],[9,1,true,{2}]), warm_start(x,1), int_search(), f([[]])"
    model = parse(f"{HEAD}solve :: warm_start_array([{hints}]) satisfy;")
    assert {var.name: v for var, v in model.warm_start.items()} == {"p": 1, "s": Domain.of([2])}


@pytest.mark.parametrize(
    ("item", "column", "cause"),
    [
        ("constraint int_le(x, ghost);", 22, "undefined identifier ghost"),
        ("constraint int_le(x 2);", 21, "unexpected '2', expected"),
        ("constraint int_le(x, 2)", 25, "unexpected 'solve', expected '::' or ';'"),
        ("constraint int_le(x, @);", 22, "unexpected character '@'"),
        ('constraint int_le(x, 2) :: f("a);', 30, "string with no end"),
        ("constraint int_plus(x, 2);", 12, "int_plus takes 3 arguments, not 2"),
        ("constraint gecode_circuit([x]);", 12, "gecode_circuit.*minizinc -c --solver vcbls"),
        ("constraint bool_not(x, p);", 12, "argument 1 of bool_not must be of type var bool"),
        ("constraint int_le(s, 1);", 12, "argument 1 of int_le"),
        ("constraint int_lin_le([x], [x], 1);", 12, "must be of type array of int"),
        ("constraint int_lin_le([1], [x, x], 1);", 12, "1 and 2 must have the same length"),
        ("constraint vcbls_cumulative([x], [1], [], 1);", 12, "1, 2 and 3 must have the same"),
        ("constraint vcbls_table([x, x], [1, 2, 3]);", 12, "whole rows"),
        ("constraint vcbls_regular([x], 1, 1, [2], 1, {1});", 12, "automaton"),
        ("constraint float_le(x, 2.0);", 12, "argument 1 of float_le must be of type var float"),
        ("constraint int_le(x, 2.0);", 12, "argument 2 of int_le must be of type var int"),
        ("var set of 0.0..1.0: shares;", 22, "shares is a variable set of floats"),
        ("var set of int: t;", 17, "finite domain"),
        ("var int: x;", 10, "x is declared twice"),
        ("int: n;", 6, "n needs a value"),
        ("int: n = x;", 6, "must be of type int"),
        ("array [1..3] of int: a = [1];", 22, "has 1 elements, not 3"),
        ("array [0..0] of int: a = [1];", 8, "indexed from 1"),
        ("array [1..1] of var int: a :: output_array([1..2]) = [x];", 31, "span 1 elements"),
        (f"int: n = {2**63};", 10, "does not fit in 64 bits"),
        pytest.param(f"int: n = {'9' * 5000};", 10, "does not fit in 64 bits", id="long"),
        pytest.param(f"var int: y :: {'f(' * 100_000};", 216, "limit of 100", id="deep"),
        pytest.param(f"solve :: {'f(' * 101}{')' * 101} satisfy;", 211, "limit", id="deep solve"),
        ('include "globals.mzn";', 1, "is MiniZinc, not FlatZinc"),
        ("solve satisfy;", 16, "nothing may follow the solve item"),
        ("solve minimize s;", 7, "objective must be an integer"),
    ],
)
def test_errors_give_line_column_and_cause(item, column, cause):
    with pytest.raises(VcblsError, match=f"^m.fzn: line 2, column {column}: .*{cause}"):
        parse(f"{HEAD}{item} solve satisfy;", "m.fzn")


@pytest.mark.parametrize("text", ["", HEAD, f"{HEAD}constraint int_le(x,"])
def test_a_file_that_ends_too_soon(text):
    with pytest.raises(VcblsError, match="unexpected end of file"):
        parse(text)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"variables": {"f": {"type": "float", "domain": [0.0, 1.0]}}}, "variable f: .*pairs"),
        ({"variables": {"a": {"type": "int", "domain": [1, 2]}}}, "variable a: .*pairs"),
        ({"constraints": [{"id": "int_le", "args": [1]}]}, "constraint 1: int_le takes 2"),
        ({"constraints": [{"id": "int_le", "args": [1, 2**63]}]}, "64 bits"),
        ({"output": ["ghost"]}, "output: ghost"),
        ({"solve": {"method": "minimize"}}, 'solve: "objective" is missing'),
        ({"version": "2.0"}, "version 2.0"),
    ],
)
def test_json_errors_name_the_entry(change, cause):
    with pytest.raises(VcblsError, match=cause):
        parse(json.dumps({"solve": {"method": "satisfy"}} | change))


@pytest.mark.parametrize(
    ("text", "cause"),
    [('{"a":\n  [1,,', "line 2, column 6: invalid JSON"), ('{"a":' + "[" * 100_000, "limit")],
    ids=["syntax", "deep"],
)
def test_broken_json(text, cause):
    with pytest.raises(VcblsError, match=cause):
        parse(text)


@pytest.mark.parametrize("sample", [f"{SAMPLE}% größe\n", fuzz_inputs.JSON_SAMPLE], ids=len)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_files_as_people_save_them(tmp_path, sample, newline, pack):
    path = tmp_path / "my model.FZN"
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"):
        path.write_bytes(pack(sample.replace("\n", newline).encode(encoding)))
        assert repr(read(path)) == repr(parse(sample))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_counts_unpacked_bytes(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(source, "MAX_FILE_BYTES", 1000)
    (tmp_path / "m.fzn").write_bytes(pack(b" " * 1000 + b"solve satisfy;"))
    with pytest.raises(VcblsError, match="limit of 1,000 bytes"):
        read(tmp_path / "m.fzn")


def test_unreadable_files(tmp_path):
    (tmp_path / "cut.gz").write_bytes(gzip.compress(SAMPLE.encode())[:50])
    for name, cause in (
        ("cut.gz", "gzip data is damaged"),
        ("gone", "cannot read"),
        ("", "cannot"),
    ):
        with pytest.raises(VcblsError, match=cause):
            read(tmp_path / name)


def test_the_collector_is_left_as_it_was():
    frozen = gc.get_freeze_count()
    with pytest.raises(VcblsError):
        parse("var")
    assert gc.isenabled() and gc.get_freeze_count() == frozen
