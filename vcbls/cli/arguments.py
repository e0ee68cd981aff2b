"""The flags for solving."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from importlib import metadata
from typing import Any, NoReturn, get_args

from vcbls.cli.inputs import add_input_arguments
from vcbls.search.protocol import Device, Options, Plan, Search, available_cores

_MAX_WORKERS = 1024
_MAX_COUNT = (1 << 63) - 1

_OTHER_COMMANDS = """other commands (each has its own --help):
  vcbls install   register vcbls with MiniZinc
  vcbls explain   show what vcbls makes of a model
  vcbls compare   run vcbls beside other MiniZinc solvers"""


class Parser(argparse.ArgumentParser):
    """Reports wrong usage in one line."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"vcbls: {message} (see {self.prog} --help)\n")


class _Version(argparse.Action):
    """Looks the version up only when asked, since that reads the disk."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        print(f"vcbls {metadata.version('vcbls')}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="vcbls",
        usage="vcbls [options] MODEL.fzn\n       vcbls [options] MODEL.mzn [DATA.dzn ...]",
        description="Solve a FlatZinc or MiniZinc model by local search.",
        epilog=_OTHER_COMMANDS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add_input_arguments(parser)
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")

    def switch(group: Any, *flags: str, help: str) -> None:
        group.add_argument(*flags, action="store_true", help=help)

    count = _integer(0, _MAX_COUNT)
    standard = parser.add_argument_group("standard FlatZinc options")
    add = standard.add_argument
    switch(standard, "-a", "--all-solutions", help="print every solution, or every improvement")
    switch(standard, "-i", "--intermediate", help="print every improvement of the objective")
    add("-n", "--num-solutions", type=count, metavar="N", help="stop at N solutions (0: all)")
    switch(standard, "-f", "--free-search", help="ignore the search annotations")
    workers = _integer(0, _MAX_WORKERS)
    add("-p", "--parallel", type=workers, default=1, metavar="N", help="use N cores (0: all)")
    seed = _integer(-(1 << 63), (1 << 64) - 1)
    add("-r", "--random-seed", type=seed, default=0, metavar="SEED", help="default: 0")
    switch(standard, "-s", "--statistics", help="print statistics at the end")
    add("-t", "--time-limit", type=count, metavar="MS", help="stop MS milliseconds after starting")
    switch(standard, "-v", "--verbose", help="log to standard error")

    search = parser.add_argument_group("search options")
    add = search.add_argument
    add("--iterations", type=count, metavar="N", help="stop after N iterations, reproducibly")
    for flag, choices, default, purpose in (
        ("--search", Search, Options.search, "the search method"),
        ("--plan", Plan, Options.plan, "how a batch of moves is scored"),
        ("--device", Device, Options.device, "where the search runs"),
    ):
        add(flag, choices=get_args(choices), default=default, help=f"{purpose} ({default})")
    add("--cluster", metavar="ADDRESS", help="search on the workers of this trusted Dask scheduler")
    switch(search, "--no-one-way", help="define no variable by a constraint")
    switch(search, "--no-implicit", help="keep no constraint true by the choice of moves")
    return parser


def search_options(arguments: argparse.Namespace, deadline: float | None) -> Options:
    if arguments.num_solutions is not None:
        solutions = arguments.num_solutions or None
    else:
        solutions = None if arguments.all_solutions else 1
    return Options(
        deadline=deadline,
        seed=arguments.random_seed % (1 << 64),
        workers=arguments.parallel or available_cores(),
        iterations=arguments.iterations or None,
        search=arguments.search,
        plan=arguments.plan,
        device=arguments.device,
        one_way=not arguments.no_one_way,
        implicit=not arguments.no_implicit,
        solutions=solutions,
        free=arguments.free_search,
        cluster=arguments.cluster or None,
    )


def _integer(lo: int, hi: int) -> Callable[[str], int]:
    def integer(text: str) -> int:  # argparse shows this name when `int` fails
        if not lo <= int(text) <= hi:
            raise argparse.ArgumentTypeError(f"{text} is not between {lo} and {hi}")
        return int(text)

    return integer
