"""An array that kernels and the host both update in place."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vcbls.xla.kernel import Kernel, put
from vcbls.xla.support import relying_on


class Arena:
    """One flat array in the memory of the CPU device. `words` is the host's view of it."""

    def __init__(self, image: NDArray[Any]) -> None:
        """`image` [words] is the initial content."""
        self.dtype, self.size = image.dtype, image.size
        self._adopt(put(image))

    def run(self, kernel: Kernel) -> None:
        """Runs a kernel from the array to the array. Earlier views are no longer valid."""
        self._adopt(kernel(self._buffer))

    def real(self, address: int) -> float:
        return float(self.words[address].astype(np.int32).view(np.float32))

    def set_real(self, address: Any, value: Any) -> None:
        self.words[address] = np.asarray(value, np.float32).view(np.int32)

    def _adopt(self, buffer: Any) -> None:
        self._buffer = buffer
        with relying_on("the address of an array"):
            address = buffer.unsafe_buffer_pointer()
        memory = (ctypes.c_char * buffer.nbytes).from_address(address)
        memory.owner = buffer  # type: ignore[attr-defined]
        self.words: NDArray[Any] = np.frombuffer(memoryview(memory), self.dtype)  # [words]
