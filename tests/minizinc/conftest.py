import shutil

import pytest


@pytest.fixture
def write(tmp_path):
    if not shutil.which("minizinc"):
        pytest.skip("MiniZinc is not installed")

    def write(text, name="m.mzn"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write
