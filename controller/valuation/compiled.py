"""How this package's loops are compiled."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])


_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "nogil": True}
_CACHED: list[Any] = []
_EDITION = zlib.crc32(Path(__file__).with_name("blocks.py").read_bytes())
"""Numba's cache watches only a function's own file, yet holds the types and code of this one."""


def compiled(function: _Function) -> _Function:
    """Compiles with fast floating point, so no NaN or infinity may be passed in."""
    function.__qualname__ += f"_{_EDITION:x}"
    try:
        _CACHED.append(njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere to write the cache: compile at each start instead
        return cast(_Function, njit(**_OPTIONS)(function))
    return cast(_Function, _CACHED[-1])


def clear_cache() -> None:
    """Of the functions that have been imported, and not yet called."""
    for function in _CACHED:
        function.recompile()


def inlined(function: _Function) -> _Function:
    """For the small parts of a hot loop. They allocate nothing, so need count no references."""
    options: dict[str, Any] = {"forceinline": True, "_nrt": False, **_OPTIONS}
    return cast(_Function, njit(**options)(function))
