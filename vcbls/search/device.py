"""Choosing the device. Only a request for a GPU imports JAX."""

from __future__ import annotations

import os

from vcbls.errors import VcblsError
from vcbls.search.protocol import Device


def forced_walkers() -> int | None:
    """If it is set, the search for a GPU runs so many walkers on whichever device JAX has."""
    text = os.environ.get("VCBLS_FORCE_WALKERS", "")
    if text and not (text.isascii() and text.isdigit() and 0 < int(text[:9]) <= 4096):
        raise VcblsError(f"VCBLS_FORCE_WALKERS must be a number from 1 to 4096, not {text[:40]!r}")
    return int(text) if text else None


def wants_gpu(device: Device) -> bool:
    """`auto` stays on the CPU, because the speed of the GPU search has not been measured."""
    if device != "gpu":
        return False
    import jax

    try:
        found = jax.default_backend()
    except (RuntimeError, AssertionError):  # JAX_PLATFORMS names one that cannot be opened
        found = None
    if found != "gpu" and not (found and forced_walkers()):
        raise VcblsError(
            "a GPU was asked for, but JAX finds none: install the extra vcbls[cuda] on a machine "
            "with an NVIDIA driver, or choose the device cpu"
        )
    return True
