"""New systems with common random numbers, so that policies differ by what they do alone."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from bayes_maint.arrays import Values
from bayes_maint.model.process import FRAILTY_SHAPE
from bayes_maint.simulation.forward import Noise
from bayes_maint.simulation.state import SystemState

_USES_A_BLOCK = 16  # Most lives need no more.


class Paths(Noise):
    """Systems, each with the random numbers that it will use under every policy.

    Each run of `repeats` paths shares one draw of the parameters. With `over_frailty`, no frailty
    has been drawn, and chances are averaged over it.
    """

    def __init__(
        self, start: SystemState, repeats: int, over_frailty: bool, rng: np.random.Generator
    ) -> None:
        self.start = start
        self.repeats = repeats
        self.count = len(start)
        self._over_frailty = over_frailty and start.process.frailty is not None
        self._gaps = _Stream(
            lambda shape, own: {"gap": own.standard_exponential(shape)}, self.count, rng
        )
        self._latents = [
            _Stream(functools.partial(start.draw_repairs, index, slice(None)), self.count, rng)
            for index in range(len(start.process.actions))
        ]

    def exponential(self, units: np.ndarray, use: np.ndarray) -> np.ndarray:
        """Give the cumulative intensity from one failure to the next."""
        return self._gaps.at(use, units % self.count)["gap"]

    def latents(self, state: SystemState, index: int, units: np.ndarray, use: np.ndarray) -> Values:
        """Give what the repairs of an action do."""
        return self._latents[index].at(use, units % self.count)

    def survival(self, state: SystemState, units: np.ndarray, length: np.ndarray) -> np.ndarray:
        """Give the chance of no failure for so long."""
        terms = state.terms(units, length)
        if self._over_frailty:
            terms = terms.over_frailty(np, state.values(units)[FRAILTY_SHAPE], 0, 0)
        return np.where(length > 0, np.exp(-np.fmin(terms.compensator, np.inf)), 1.0)

    def successors(self, units: np.ndarray, generation: np.ndarray) -> np.ndarray:
        """Give the fields of new systems: other paths' at the same draw, for a fresh frailty."""
        draw, repeat = np.divmod(units % self.count, self.repeats)
        return self.start.fields[:, draw * self.repeats + (repeat + generation) % self.repeats]


class _Stream:
    """For each path, sequences of random numbers that grow on demand and never change."""

    def __init__(self, make: Callable[..., Values], paths: int, rng: np.random.Generator) -> None:
        self._make = make
        self._rng = rng.spawn(1)[0]
        self._paths = paths
        self._uses, self._tables = 0, make((0, paths), self._rng)

    def at(self, use: np.ndarray, path: np.ndarray) -> Values:
        while self._tables and use.max(initial=0) >= self._uses:
            added = self._uses or _USES_A_BLOCK
            more = self._make((added, self._paths), self._rng)
            self._tables = {name: np.vstack([x, more[name]]) for name, x in self._tables.items()}
            self._uses += added
        return {name: x[use, path] for name, x in self._tables.items()}
