"""Double precision within a block, whatever JAX's settings are outside it."""

from contextlib import AbstractContextManager

import jax
import jax.experimental


def enable_x64(enabled: bool = True) -> AbstractContextManager:
    """JAX's own context of this name, which JAX 0.8 moved out of `experimental`."""
    if hasattr(jax, "enable_x64"):
        return jax.enable_x64(enabled)
    return jax.experimental.enable_x64(enabled)  # pyright: ignore[reportAttributeAccessIssue]
