"""The plain-Python meaning of a graph: the oracle that the engines are tested against."""

from __future__ import annotations

from collections.abc import Sequence

from vcbls.graph.graph import Graph, Op


def divide(dividend: int, divisor: int) -> int:
    """Truncates towards zero; 0 for a divisor of 0."""
    if divisor == 0:
        return 0
    quotient = abs(dividend) // abs(divisor)
    return quotient if (dividend < 0) == (divisor < 0) else -quotient


def power(base: int, exponent: int) -> int:
    """FlatZinc's `int_pow`; 0 where that is undefined."""
    if exponent >= 0:
        return int(base**exponent)
    return int(base ** (exponent % 2)) if abs(base) == 1 else 0


def cycle_length(successors: Sequence[int], start: int) -> int:
    """The steps from `start` back to it; 0 if the walk leaves the vertices or never returns."""
    vertex = start
    for steps in range(1, len(successors) + 1):
        if not 0 <= vertex < len(successors):
            break
        vertex = successors[vertex]
        if vertex == start:
            return steps
    return 0


def evaluate(graph: Graph, inputs: Sequence[int]) -> tuple[list[int], list[int]]:
    """The sum and the value of every node."""
    term_start, arg_start = graph.term_start.tolist(), graph.arg_start.tolist()
    term_node, term_coef = graph.term_node.tolist(), graph.term_coef.tolist()
    arg_node, arg_coef = graph.arg_node.tolist(), graph.arg_coef.tolist()
    sums = [*map(int, inputs), *graph.bias[graph.inputs :].tolist()]
    values: list[int] = []
    columns = (graph.op, graph.fold, graph.floor, graph.ceiling, graph.offset, graph.size)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    for node, (op, fold, floor, ceiling, offset, size) in enumerate(rows):
        for k in range(term_start[node], term_start[node + 1]):
            sums[node] += term_coef[k] * values[term_node[k]]
        raw = s = sums[node]
        if op != Op.LINEAR:
            places = range(arg_start[node], arg_start[node + 1])
            args = [arg_coef[k] * values[arg_node[k]] for k in places]
            match op:
                case Op.LOOKUP:
                    raw = int(graph.table[offset + min(max(s, 0), size - 1)])
                case Op.MAX:
                    raw = s + max(args)
                case Op.ELEMENT:
                    raw = args[min(max(s, 0), len(args) - 1)]
                case Op.PRODUCT:
                    raw = s * args[0]
                case Op.DIVIDE:
                    raw = divide(s, args[0])
                case Op.POWER:
                    raw = power(s, args[0])
                case Op.CYCLE:
                    raw = cycle_length(args, s)
                case Op.ITEM | Op.SPAN:
                    length = 1 if op == Op.ITEM else args[1]
                    for place in range(max(s, 0), min(s + length, size)):
                        sums[offset + place] += args[0]
        values.append(min(max(raw, fold - raw, floor), ceiling))
    return sums, values


def violations(graph: Graph, values: Sequence[int]) -> dict[int, int]:
    """The violation of each violated row, from the values of all nodes."""
    rows = graph.sign.nonzero()[0].tolist()
    return {row: int(graph.sign[row]) * int(values[row]) for row in rows if values[row]}
