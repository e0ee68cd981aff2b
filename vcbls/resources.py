"""Where the grammar and the MiniZinc library are."""

from pathlib import Path


def data_folder(name: str) -> Path:
    """A wheel carries the folder inside the package; a checkout has it beside the package."""
    package = Path(__file__).resolve().parent
    return package / name if (package / name).is_dir() else package.parent / name
