"""Taking the HLO out of a stored program that updates one array in place.

A program is stored as machine code, as the calls into it, and as the HLO that it was compiled
from. Loading rebuilds that HLO and analyses it again, which takes thirty times as long as the rest.
All that a run needs of it is where the argument, the result and the constants lie. So it is cut
down to those: a function that returns its argument, and constants that nothing reads.

The numbers are those of XLA's `executable.proto` and `hlo.proto`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import jaxlib

from vcbls.xla.protobuf import Field, decode, encode, first, read_varint, varint

_LAST_TRIED = (0, 12)
_MODULE, _ASSIGNMENT = 1, 2  # of a compilation result
_COMPUTATION, _ENTRY_ID, _SCHEDULE, _STACK_FRAMES = 3, 6, 7, 17  # of a module
_NAME, _INSTRUCTION, _COMPUTATION_ID, _ROOT_ID = 1, 2, 5, 6  # of a computation
_OPCODE, _METADATA, _INSTRUCTION_ID, _CONTROL = 2, 7, 35, 37  # of an instruction
_BUFFER, _ALLOCATION = 1, 3  # of an assignment
_BUFFER_ID, _DEFINED_AT, _DEFINED_BY = 1, 3, 4  # of a buffer, and of its location
_ASSIGNED, _IS_CONSTANT, _IS_PARAMETER, _IS_RESULT = 9, 12, 5, 7  # of an allocation


def known_format() -> bool:
    """XLA aborts at some malformed programs, so none is made for a version that was never tried."""
    return tuple(map(int, jaxlib.__version__.split(".")[:2])) <= _LAST_TRIED


def stripped(stored: bytes) -> bytes | None:
    """None if the program, or the way in which it is stored, is not as expected."""
    if not known_format():
        return None
    try:
        size, at = read_varint(stored, 0)  # of a header
        return stored[: at + size] + _edit(stored[at + size :], 1, _strip_result)
    except (ValueError, LookupError, TypeError):
        return None


def _strip_result(result: bytes) -> bytes:
    assignment = first(result, _ASSIGNMENT)
    allocations = _all(assignment, _ALLOCATION)
    (argument,) = (each for each in allocations if first(each, _IS_PARAMETER))
    if [each for each in allocations if first(each, _IS_RESULT)] != [argument]:
        raise ValueError("its result is not its argument")
    definers = {
        first(buffer, _BUFFER_ID): first(first(buffer, _DEFINED_AT), _DEFINED_BY)
        for buffer in _all(assignment, _BUFFER)
    }
    constants = {
        definers[first(assigned, _BUFFER_ID)]
        for allocation in allocations
        if first(allocation, _IS_CONSTANT)
        for assigned in _all(allocation, _ASSIGNED)
    }
    module, kept = _strip_module(first(first(result, _MODULE), _MODULE), constants)

    def needed(buffer: bytes) -> bool:
        return definers[first(buffer, _BUFFER_ID)] in kept

    fields = [(_BUFFER, buffer) for buffer in _all(assignment, _BUFFER) if needed(buffer)]
    for allocation in allocations:
        rest = ((n, value) for n, value in decode(allocation) if n != _ASSIGNED or needed(value))
        fields.append((_ALLOCATION, encode(rest)))
    result = _edit(result, _ASSIGNMENT, lambda _: encode(fields))
    return _edit(result, _MODULE, lambda configured: _edit(configured, _MODULE, lambda _: module))


def _strip_module(module: bytes, constants: set[int]) -> tuple[bytes, set[int]]:
    """The module, and the ids of the instructions that it keeps."""
    entry, kept = first(module, _ENTRY_ID), set[int]()
    fields = [
        (n, v) for n, v in decode(module) if n not in (_COMPUTATION, _SCHEDULE, _STACK_FRAMES)
    ]
    schedule: list[Field] = []
    for computation in _all(module, _COMPUTATION):
        number = first(computation, _COMPUTATION_ID)
        instructions = dict(_instructions(computation, constants, number == entry))
        if instructions:
            root = next(iter(instructions))
            own = [(_NAME, first(computation, _NAME)), (_COMPUTATION_ID, number), (_ROOT_ID, root)]
            body = [(_INSTRUCTION, instruction) for instruction in instructions.values()]
            fields.append((_COMPUTATION, encode(own + body)))
            order = encode([(1, b"".join(map(varint, instructions)))])
            schedule.append((1, encode([(1, number), (2, order)])))
            kept.update(instructions)
    return encode([*fields, (_SCHEDULE, encode(schedule))]), kept


def _instructions(computation: bytes, constants: set[int], entry: bool) -> Iterator[Field]:
    """Those to keep, by their ids. The entry's parameter comes first."""
    for opcode in (b"parameter", b"constant") if entry else (b"constant",):
        for instruction in _all(computation, _INSTRUCTION):
            if first(instruction, _OPCODE) == opcode:
                number = first(instruction, _INSTRUCTION_ID)
                if opcode == b"parameter" or number in constants:
                    parts = (f for f in decode(instruction) if f[0] not in (_METADATA, _CONTROL))
                    yield number, encode(parts)


def _all(message: bytes, number: int) -> list[bytes]:
    return [value for each, value in decode(message) if each == number]


def _edit(message: bytes, number: int, change: Callable[[bytes], bytes]) -> bytes:
    return encode((n, change(value) if n == number else value) for n, value in decode(message))
