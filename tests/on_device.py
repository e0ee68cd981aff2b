"""Whether a program, lowered for CUDA, would wait for the host."""

import jax
from jaxlib.mlir import ir

WAITING = ("custom_call", "infeed", "outfeed", "send", "recv", "case", "if", "while")


def waits_for_the_host(function, *arguments):
    """The operations that would."""
    lowered = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",))
    found = []

    def visit(operation):
        name = operation.name.removeprefix("stablehlo.")
        if name in WAITING and not (name == "while" and is_counted(operation)):
            found.append(name)
        return ir.WalkResult.ADVANCE

    lowered.compiler_ir().operation.walk(visit)
    return found


def is_counted(loop):
    """Whether a counter goes from a constant, by a constant, to a constant. XLA then knows."""
    test, body = (region.blocks[0] for region in loop.regions)
    (going,), handed_on = (list(list(block)[-1].operands) for block in (test, body))
    return any(
        operands(first, "constant") == []
        and is_against_a_constant(going, "compare", tested)
        and is_against_a_constant(following, "add", counter)
        for first, tested, counter, following in zip(
            loop.operands, test.arguments, body.arguments, handed_on, strict=True
        )
    )


def is_against_a_constant(value, name, counter):
    pair = operands(value, name)
    return pair and pair[0] == counter and operands(pair[1], "constant") == []


def operands(value, name):
    """Those of the operation that makes the value, if it has that name."""
    if not isinstance(value.owner, ir.Block) and value.owner.name == f"stablehlo.{name}":
        return list(value.owner.operands)
    return None
