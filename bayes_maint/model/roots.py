"""Inverting an integrated intensity that has no closed inverse."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

_MOST_STEPS = 200  # Enough to quadruple across 60 powers of ten, and then bisect to the last digit.


def time_to_reach(
    target: np.ndarray,
    integral: Callable[[np.ndarray], np.ndarray],
    intensity: Callable[[np.ndarray], np.ndarray],
    guess: np.ndarray,
) -> np.ndarray:
    """Use Newton's method in a bracket; infinity if the intensity ends or fades before that."""
    time, low, high = guess, np.zeros(np.shape(guess)), np.full(np.shape(guess), np.inf)
    for _ in range(_MOST_STEPS):
        reached, rate = integral(time), intensity(time)
        solved = np.abs(reached - target) <= 1e-9 * target
        if (solved | (high - low <= 1e-13 * low) | ~(time < np.inf)).all():
            break
        short = (reached < target) & (rate >= 0)
        low, high = np.where(short, time, low), np.where(short, high, time)
        newton = time + (target - reached) / rate
        trusted = (rate > 0) & (low < newton) & (newton < np.minimum(high, 4 * time))
        fallback = np.minimum((low + high) / 2, 4 * time)
        time = np.where(solved, time, np.where(trusted, newton, fallback))
    return np.where(reached < 0.999 * target, np.inf, time)
