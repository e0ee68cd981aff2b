import shutil
from pathlib import Path

import pytest

import vcbls

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="session")
def example():
    def load(name, *files, **data):
        if name.endswith(".mzn") and not shutil.which("minizinc"):
            pytest.skip("MiniZinc is not installed")
        return vcbls.load(EXAMPLES / name, *(EXAMPLES / file for file in files), data=data)

    return load


@pytest.fixture(scope="session")
def written(tmp_path_factory):
    def load(text, name="model.fzn"):
        path = tmp_path_factory.mktemp("model") / name
        path.write_text(text)
        return vcbls.load(path)

    return load


@pytest.fixture(scope="session")
def mixed(written):
    """Offsets, two axes, holes, a fixed entry, a Boolean, a set and a maximised objective."""
    return written("""
        var {1, 3, 7}: a; var 0..7: b; var 0..7: c; var 0..40: total :: output_var;
        var bool: big :: output_var; var set of 1..2: s :: output_var;
        array [1..4] of var int: x :: output_array([0..1, 5..6]) = [a, b, 3, c];
        constraint int_lin_eq([1, 2, 3, -1], [a, b, c, total], 0) :: defines_var(total);
        constraint int_le_reif(4, b, big) :: defines_var(big);
        constraint int_lin_le([1, 1, 1], [a, b, c], 11);
        constraint set_card(s, 1);
        solve maximize total;""")


@pytest.fixture(scope="session")
def engine(mixed):
    return mixed.compile()
