"""Working with the installed MiniZinc."""

from vcbls.minizinc.flattening import FilePath, Flattened, Workspace, flatten
from vcbls.minizinc.installation import (
    find_minizinc,
    solver_configuration,
    user_solver_folder,
    write_configuration,
)

__all__ = [
    "FilePath",
    "Flattened",
    "Workspace",
    "find_minizinc",
    "flatten",
    "solver_configuration",
    "user_solver_folder",
    "write_configuration",
]
