"""The decorator for functions that Python and compiled kernels both call."""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
# `jit` tells numba about these. Until a kernel is needed, numba is not even imported.
UNREGISTERED: list[Callable[..., Any]] = []


def shared_kernel(function: Function) -> Function:
    """Python runs it as it is, best on memoryviews. It must not allocate arrays."""
    UNREGISTERED.append(function)
    return function


def as_views(arrays: Any) -> Any:
    """A named tuple of arrays, which Python then reads several times faster."""
    if isinstance(arrays, tuple):
        return type(arrays)(*map(as_views, arrays))
    return memoryview(arrays) if hasattr(arrays, "flags") else arrays
