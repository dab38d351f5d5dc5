"""Compiling a loop with Numba."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numba


def forgiving_cache(compiled: Any) -> Any:
    """Let a function be compiled anew if its cache is damaged, and go on if the disk is full."""
    # Numba has no public way to do this. Should the private one change, the cache is as it was.
    with contextlib.suppress(AttributeError):
        cache: Any = getattr(compiled, "_cache", None)
        load = cache.load_overload
        save = cache.save_overload
        flush = cache.flush

        def load_or_clear(*arguments: Any) -> Any:
            try:
                return load(*arguments)
            except Exception:  # Unpickling a damaged file can raise anything.
                with contextlib.suppress(OSError):
                    flush()
                return None

        def save_if_possible(*arguments: Any) -> None:
            with contextlib.suppress(OSError):
                save(*arguments)

        cache.load_overload = load_or_clear
        cache.save_overload = save_if_possible
    return compiled


def jit(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the result on disk if there is anywhere to write it."""
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return forgiving_cache(numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return numba.njit(**options)(function)
