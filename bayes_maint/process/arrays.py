"""The array namespace that the formulas are written against: NumPy here, PyTensor in a graph."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numba
import numpy as np

Array: TypeAlias = Any
"""A number, a NumPy array or a PyTensor tensor. Events run along the last axis."""

Values: TypeAlias = Mapping[str, Array]


@dataclass(frozen=True)
class Backend:
    """A NumPy-like module, and the one sequential operation: y[j] = c[j] y[j - 1] + b[j]."""

    xp: Any
    recur: Callable[[Array, Array], Array]


@numba.njit(cache=True, nogil=True)
def recur_into(carry: np.ndarray, gain: np.ndarray, out: np.ndarray) -> None:
    """Run the recurrence along one row."""
    y = 0.0
    for j in range(len(out)):
        # A reset must also forget an infinite or NaN past, which 0 * y would keep.
        y = gain[j] if carry[j] == 0.0 else carry[j] * y + gain[j]
        out[j] = y


@numba.njit("void(f8[:, ::1], f8[:, ::1], f8[:, ::1])", cache=True, nogil=True)
def _recur_rows(carry: np.ndarray, gain: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        recur_into(carry[i % len(carry)], gain[i % len(gain)], out[i])


def _recur(carry: Array, gain: Array) -> np.ndarray:
    shape = np.broadcast_shapes(np.shape(carry), np.shape(gain))

    def as_rows(array: Array) -> np.ndarray:
        if np.shape(array) not in (shape, shape[-1:]):
            array = np.broadcast_to(array, shape)
        return np.require(array, float, ("C", "W")).reshape(-1, shape[-1])

    out = np.empty(shape)
    _recur_rows(as_rows(carry), as_rows(gain), out.reshape(-1, shape[-1]))
    return out


NUMPY = Backend(np, _recur)
