"""How every numba kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel_with(**options: Any) -> Callable[[F], F]:
    """`kernel` with further numba options."""

    def compile_lazily(function: F) -> F:
        settings = {"nogil": True, "error_model": "numpy", **options}
        try:
            return cast(F, numba.njit(cache=True, **settings)(function))
        except RuntimeError:  # Neither the install nor the user's cache folder is writable.
            return cast(F, numba.njit(**settings)(function))

    return compile_lazily


def kernel(function: F) -> F:
    """Compile on first call, cached on disk, and run without the GIL.

    numba notices edits to a kernel's own file only. After changing a kernel that another file's
    kernel calls, delete `__pycache__`.
    """
    return kernel_with()(function)
