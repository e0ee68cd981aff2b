"""`vcbls explain`: shows what vcbls makes of a model, without searching."""

from __future__ import annotations

from vcbls.api.model import Model
from vcbls.cli import inputs
from vcbls.cli.arguments import Parser
from vcbls.minizinc import Workspace


def main(argv: list[str]) -> int:
    parser = Parser(
        prog="vcbls explain",
        description="Show how a model is simplified, classified and searched, and what in it "
        "suits local search badly.",
    )
    inputs.add_input_arguments(parser)
    arguments = parser.parse_intermixed_args(argv)
    with Workspace() as workspace:
        loaded = inputs.load(arguments, workspace, named=True)
    print(Model(loaded, arguments.files[0]).explain())
    return 0
