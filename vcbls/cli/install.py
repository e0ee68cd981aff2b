"""`vcbls install`: registers vcbls with MiniZinc."""

from __future__ import annotations

import argparse
import compileall
import shutil
from pathlib import Path

from vcbls.errors import VcblsError
from vcbls.minizinc import find_minizinc, user_solver_folder, write_configuration


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="vcbls install", description="Write the solver configuration for MiniZinc."
    )
    default = user_solver_folder()
    parser.add_argument(
        "--dir", type=Path, default=default, help="where to write vcbls.msc (default: %(default)s)"
    )
    parser.add_argument(
        "--no-compile", action="store_true", help="leave compiling the search to the first run"
    )
    arguments = parser.parse_args(argv)
    folder = arguments.dir.expanduser().absolute()
    print(f"Wrote {write_configuration(folder)}")
    if folder != default:
        print(f"If MiniZinc does not search that folder, add it to MZN_SOLVER_PATH: {folder}")
    if shutil.which("minizinc") is None:
        try:
            print(f"`minizinc` is not on the PATH, but here: {find_minizinc()}")
        except VcblsError:
            print("`minizinc` is not on the PATH. It comes from https://www.minizinc.org")
    if not arguments.no_compile:
        from vcbls.search.installed import compile_usual_kernels  # imports JAX

        print("Compiling the search for this machine, which is done once ...", flush=True)
        compile_usual_kernels()
        # Where Python may not write bytecode by itself, every run would compile the source.
        compileall.compile_dir(Path(__file__).parents[1], quiet=2)
    print("Use it with: minizinc --solver vcbls model.mzn data.dzn")
    return 0
