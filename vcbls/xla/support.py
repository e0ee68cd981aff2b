"""Saying in one line that the installed JAX lacks something which vcbls relies on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import jax

from vcbls.errors import VcblsError

TESTED = ">=0.10.2,<0.13"
"""The versions of JAX that the tests run on."""


def missing(feature: str) -> VcblsError:
    return VcblsError(
        f"JAX {jax.__version__} lacks {feature}, which vcbls needs: "
        f'update vcbls, or run pip install "jax{TESTED}"'
    )


@contextmanager
def relying_on(feature: str) -> Iterator[None]:
    """Surrounds each use of something that is no stable interface of JAX."""
    try:
        yield
    except (ImportError, AttributeError, TypeError, jax.errors.JaxRuntimeError) as error:
        if "RESOURCE_EXHAUSTED" in str(error):
            raise MemoryError from error
        raise missing(feature) from error
