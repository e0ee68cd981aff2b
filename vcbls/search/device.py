"""Choosing the device. Only a request for a GPU imports JAX."""

from __future__ import annotations

from vcbls.errors import VcblsError
from vcbls.search.protocol import Device


def wants_gpu(device: Device) -> bool:
    """`auto` stays on the CPU, because the speed of the GPU search has not been measured."""
    if device != "gpu":
        return False
    import jax

    try:
        found = jax.default_backend()
    except (RuntimeError, AssertionError):  # JAX_PLATFORMS names one that cannot be opened
        found = None
    if found != "gpu":
        raise VcblsError(
            "a GPU was asked for, but JAX finds none: install the extra vcbls[cuda] on a machine "
            "with an NVIDIA driver, or choose the device cpu"
        )
    return True
