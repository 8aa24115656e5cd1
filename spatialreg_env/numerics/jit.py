"""Compiling loops that BLAS cannot do. Loading numba is slow, so only large jobs import this."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Loop = TypeVar("Loop", bound=Callable[..., object])


def compiled(loop: Loop) -> Loop:
    """Compile a function on its first call, so that it can run on several threads at once."""
    try:
        return cast(Loop, numba.njit(cache=True, nogil=True, error_model="numpy")(loop))
    except RuntimeError:  # There is no folder that the cache can be written to.
        return cast(Loop, numba.njit(nogil=True, error_model="numpy")(loop))
