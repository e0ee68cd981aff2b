import pytest


@pytest.fixture(autouse=True)
def small_arenas(monkeypatch):
    """Filling an arena of the usual size takes longer than searching a tiny model."""
    monkeypatch.setattr("vcbls.engine.tree.ARENA_SIZES", (1 << 17, 1 << 21, 1 << 23))
    monkeypatch.setattr("vcbls.engine.tree._LEAST_TRAIL", 1 << 13)
