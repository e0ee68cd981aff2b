"""The families agree with the checker and with `mznlib/`, and no other stage names a native."""

import re
from pathlib import Path

import pytest

from vcbls.check import MEANINGS
from vcbls.constraints.catalogue import PREDICATES

ROOT = Path(__file__).parents[2]
NATIVES = [name for name in PREDICATES if name.startswith("vcbls_")]


def test_each_predicate_has_a_plain_meaning():
    assert set(PREDICATES) == set(MEANINGS)


def test_minizinc_declares_each_native_with_its_types():
    def type_of(parameter):
        spelled = parameter.split(":")[0].strip().replace("set of int", "set")
        return re.sub(r"array \[int\] of (.*)", r"\1[]", spelled)

    text = (ROOT / "mznlib" / "vcbls_natives.mzn").read_text(encoding="utf-8")
    declared = {
        name: tuple(map(type_of, parameters.split(",")))
        for name, parameters in re.findall(r"(?ms)^predicate (\w+)\((.*?)\);", text)
    }
    assert declared == {name: PREDICATES[name].argument_types for name in NATIVES}


@pytest.mark.parametrize("name", NATIVES)
def test_a_native_is_complete(name):
    predicate = PREDICATES[name]
    assert predicate.builder and predicate.lower
    if claim := predicate.claim:
        assert (claim.group is None) != (claim.decodable is None)
        assert claim.group or predicate.solve


def test_the_stages_do_not_name_natives():
    stages = ("flatzinc", "propagation", "presolve", "classify", "lowering", "graph")
    named = {
        (path.name, name)
        for stage in stages
        for path in (ROOT / "vcbls" / stage).rglob("*.py")
        for name in re.findall(r'"(vcbls_\w+)"', path.read_text(encoding="utf-8"))
        if name in PREDICATES  # the reader also knows marks, which constrain nothing
    }
    assert named == {("pairs.py", "vcbls_table")}  # it makes tables, as a model could
