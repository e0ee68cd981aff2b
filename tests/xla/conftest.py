import pytest

from vcbls.xla import compiler, kernel


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """An empty cache."""
    monkeypatch.setenv("VCBLS_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("VCBLS_NO_BACKGROUND", raising=False)
    return tmp_path / "cache"


@pytest.fixture
def forget(monkeypatch):
    """Call it to go on as a new process would."""
    return lambda: monkeypatch.setattr(kernel, "_loaded", {})


@pytest.fixture
def compilations(monkeypatch):
    made, original = [], compiler.compile_function
    monkeypatch.setattr(compiler, "compile_function", lambda *a: made.append(a) or original(*a))
    return made
