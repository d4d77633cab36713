"""The decorator for compiled kernels."""

import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from cpsched.runtime.kernel_cache import cache_folder
from cpsched.runtime.shared import UNREGISTERED

Function = TypeVar("Function", bound=Callable[..., Any])
_CONFIGURING = threading.Lock()


def _compiled(function: Function, private: bool = False, **options: Any) -> Function:
    folder = cache_folder(sys.modules[function.__module__].__name__)
    config: Any = numba.config
    # Numba reads the cache folder when it decorates, so other users of numba are not affected.
    with _CONFIGURING:
        saved, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
        try:
            while UNREGISTERED:
                register_jitable(_nrt=False, error_model="numpy", forceinline=True)(
                    UNREGISTERED.pop()
                )
            decorate: Any = numba.njit
            options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
            # Only kernels call private kernels, so they are spared compiling a Python face.
            private = private or function.__name__.startswith("_")
            options |= {"no_cpython_wrapper": private, "cache": bool(folder) and not private}
            return cast(Function, decorate(**options)(function))
        finally:
            config.CACHE_DIR = saved


def kernel(function: Function) -> Function:
    """Compile without reference counting, which is faster. The kernel must not allocate arrays."""
    return _compiled(function, _nrt=False)


def inner_kernel(function: Function) -> Function:
    """The same for a kernel that other modules' kernels call, and Python does not."""
    return _compiled(function, private=True, _nrt=False)


def vector_kernel(function: Function) -> Function:
    """The same for loops over finite numbers that should use vector instructions."""
    return _compiled(function, _nrt=False, fastmath=True)


def inlined_kernel(function: Function) -> Function:
    """A vector kernel so short that a call would cost more than its work."""
    return _compiled(function, private=True, _nrt=False, fastmath=True, forceinline=True)
