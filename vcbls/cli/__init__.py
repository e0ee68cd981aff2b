"""The `vcbls` command."""

from __future__ import annotations

import os
import sys

from vcbls.cli.console import report_failure

_INTERRUPTED = 130  # the shells' status for Ctrl-C


def main(argv: list[str] | None = None) -> int:
    """Runs a subcommand and returns its exit status, or solves a model and ends the process."""
    arguments = sys.argv[1:] if argv is None else argv
    try:
        status = _run(arguments)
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


def _run(arguments: list[str]) -> int:
    """Only the subcommand that is asked for is imported, so that each starts at once."""
    match arguments:
        case ["install", *rest]:
            from vcbls.cli import install

            return install.main(rest)
        case ["explain", *rest]:
            from vcbls.cli import explain

            return explain.main(rest)
        case ["compare", *rest]:
            from vcbls.cli import compare

            return compare.main(rest)
    from vcbls.cli import solve

    _show_warnings()
    solve.main(arguments)


def _show_warnings() -> None:
    import logging

    handler = logging.StreamHandler()
    over_the_status_line = "\r" if sys.stderr is not None and sys.stderr.isatty() else ""
    handler.setFormatter(logging.Formatter(f"{over_the_status_line}%(message)s"))
    logging.getLogger("vcbls").addHandler(handler)
