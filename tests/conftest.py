import pytest


@pytest.fixture
def without_propagation(monkeypatch):
    """Turns the searches by propagation off, which would end a small model before any walk."""
    monkeypatch.setattr("vcbls.search.tree.opening.LARGE", -1)
    monkeypatch.setattr("vcbls.search.tree.workshop._MOST_ESTIMATED", -1)
