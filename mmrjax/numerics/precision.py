"""Double precision within a block, whatever JAX's settings are outside it."""

from contextlib import AbstractContextManager

import jax
import jax.experimental


def enable_x64(enabled: bool = True) -> AbstractContextManager:
    # JAX 0.8 moved this out of `experimental`.
    home = jax if hasattr(jax, "enable_x64") else jax.experimental
    return getattr(home, "enable_x64")(enabled)  # noqa: B009
