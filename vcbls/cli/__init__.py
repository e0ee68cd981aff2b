"""The `vcbls` command."""

from __future__ import annotations

import os
import sys
from importlib import import_module

from vcbls.cli.console import report_failure

# Each is a module here with `main(argv) -> int`, imported only when asked for.
_SUBCOMMANDS = ("install", "explain", "compare")
_INTERRUPTED = 130  # the shells' status for Ctrl-C


def main(argv: list[str] | None = None) -> int:
    """Runs a subcommand and returns its exit status, or solves a model and ends the process."""
    arguments = sys.argv[1:] if argv is None else argv
    command = "solve"
    if arguments and arguments[0] in _SUBCOMMANDS:
        command, *arguments = arguments
    try:
        status: int = import_module(f"vcbls.cli.{command}").main(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more as it exits, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        report_failure(error, verbose="-v" in arguments or "--verbose" in arguments)
        return 1
    return status
