"""Arrays that are NumPy's or PyTensor's, and sums and counts within runs of a flat table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = Any
"""A number, a NumPy array or a PyTensor tensor."""

Values: TypeAlias = Mapping[str, Array]
"""Parameter values by name."""


# Freeing one large block makes glibc keep memory of up to this size, in place of handing each
# temporary array back and faulting it in again: a sixth of all the time.
np.empty(30_000_000, np.uint8)


def gather(values: Array, index: np.ndarray) -> Array:
    """Give ``values[..., index]``, which NumPy's ``take`` does four times as fast."""
    return values.take(index, axis=-1) if isinstance(values, np.ndarray) else values[..., index]


def log_add_exp(xp: Any, one: Array, other: Array) -> Array:
    """Give ``logaddexp``, which NumPy's own takes five times as long for."""
    if xp is not np:
        return xp.logaddexp(one, other)
    with np.errstate(invalid="ignore"):
        return np.maximum(one, other) + np.log1p(np.exp(np.fmin(-np.abs(one - other), 0.0)))


def run_starts(labels: np.ndarray) -> np.ndarray:
    """Mark the first of each run of equal labels."""
    return np.diff(labels, prepend=-1) != 0


def run_ends(labels: np.ndarray) -> np.ndarray:
    """Mark the last of each run of equal labels."""
    return np.diff(labels, append=-1) != 0


def index_in_run(starts: np.ndarray) -> np.ndarray:
    """Count from 0 within each run, given the marks of the runs' first elements."""
    return count_before(starts, np.ones(len(starts), int))


def count_before(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Add up the whole numbers, 0 or more, that come earlier in each element's run."""
    before = np.cumsum(counts) - counts
    return before - np.maximum.accumulate(np.where(starts, before, 0))
