"""The notebooks, and the Python examples of the README and the docs, run as written."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.quick import settings

ROOT = Path(__file__).parents[1]
PATIENCE = 900  # seconds; only a hang takes this long

pytestmark = pytest.mark.skipif(not shutil.which("minizinc"), reason="MiniZinc is not installed")


@pytest.fixture(autouse=True)
def quick(monkeypatch, tmp_path_factory):
    for name, value in settings(tmp_path_factory).items():
        monkeypatch.setenv(name.upper(), str(value))


def examples(page):
    return re.findall(r"(?ms)^```python\n(.*?)^```$", page.read_text(encoding="utf-8"))


def plots(notebook):
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    return sum("image/png" in output.get("data", ()) for output in outputs)


PAGES = [page for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]) if examples(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run_in_order_from_the_root(page, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    command = [sys.executable, "-c", "\n".join(examples(page))]
    ran = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=PATIENCE)
    assert ran.returncode == 0, ran.stderr


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws_the_plots_saved_in_it(path):
    notebook = nbformat.read(path, as_version=4)
    saved = plots(notebook)
    resources = {"metadata": {"path": path.parent}}
    NotebookClient(notebook, timeout=PATIENCE, resources=resources).execute()
    assert plots(notebook) == saved > 0
