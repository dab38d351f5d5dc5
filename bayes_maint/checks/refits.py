"""Maximum likelihood for many replicates at once."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from bayes_maint.arrays import Values
from bayes_maint.history.event_table import EventTable
from bayes_maint.inference.newton import newton_ascent
from bayes_maint.inference.search import SearchSpace, profile
from bayes_maint.likelihood.backend import NUMPY
from bayes_maint.likelihood.base import finite_or_impossible
from bayes_maint.likelihood.bound import CELLS_A_CHUNK, BoundModel, exact_likelihood
from bayes_maint.likelihood.level import Level, at_reference, level_has_closed_form
from bayes_maint.model.process import FRAILTY_SHAPE

_TOLERANCE = 1e-3
_FARTHEST_START = 3.0
_START_OFFSETS = (-2.0, 2.0)


class Estimator:
    """Climbs each replicate's likelihood from the best of a few starts around given values.

    Random factors stand at their means, and their variances keep the given values. That is not
    the maximum of the full likelihood, but it is cheap, and the same for data and replicates.
    """

    def __init__(self, bound: BoundModel, around: Values) -> None:
        self._bound, process = bound, bound.process
        means = {f"{name}_mean" for action in process.actions for name in action.random}
        held = [
            f"{name}_{own}"
            for action in process.actions
            for name, random_effect in action.random.items()
            for own in random_effect._settings()
        ]
        if process.by_chance and process.frailty:
            held, process = [*held, FRAILTY_SHAPE], dataclasses.replace(process, frailty=None)
        self._process = process
        self._held = {n: np.float64(around[n]) for n in held if n in around and n not in means}
        self.names = [name for name in bound.process.free if name not in self._held]
        self._level = process.baseline._level if level_has_closed_form(bound) else ""
        self._space = SearchSpace(bound, [name for name in self.names if name != self._level])

        centre = np.clip(self._space.coordinates(around), -_FARTHEST_START, _FARTHEST_START)
        axes = np.eye(len(centre))
        # The usual values are there in case the given ones are extreme.
        self._starts = np.array(
            [
                centre,
                0 * centre,
                *(centre + step * axis for step in _START_OFFSETS for axis in axes),
            ]
        )

    @np.errstate(all="ignore")
    def fit(self, events: EventTable, copies: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Give each copy's estimates, laid out for a `Likelihood`, and its log-likelihood."""
        surface, everyone = _Surfaces(self, events, copies), np.arange(copies)
        starts = np.repeat(self._starts[:, None], copies, axis=1)
        best = self._starts[surface.log_likelihoods(starts, everyone).argmax(axis=0)]
        x, _ = newton_ascent(surface.log_likelihoods, best, self._space.box, _TOLERANCE)
        log_likelihoods, values = surface.whole.evaluate(x[None])
        return values, np.where(surface.whole.failures > 0, log_likelihoods[0], -np.inf)


class _Copies:
    """The log-likelihood of some copies, with the level at its best."""

    def __init__(self, of: Estimator, events: EventTable, numbers: np.ndarray) -> None:
        self._of, self.numbers = of, numbers
        self.likelihood = exact_likelihood(of._process, events, len(numbers))
        self.failures = np.atleast_1d(self.likelihood.total(1.0 * self.likelihood.failure))

    def evaluate(self, x: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        of, likelihood, bound = self._of, self.likelihood, self._of._bound
        free: dict[str, Any] = of._held | of._space.values(x)
        values = bound.process.fixed | free

        def by_copy(total: np.ndarray) -> np.ndarray:
            return np.broadcast_to(np.reshape(total, (-1, likelihood.copies)), x.shape[:2])

        if not of._level:
            return finite_or_impossible(
                np, by_copy(likelihood.total(likelihood.by_row(NUMPY, values)))
            ), free
        totals = likelihood.totals(NUMPY, at_reference(NUMPY, bound, values))  # type: ignore[attr-defined]
        level = Level.of(np, bound, values, map(by_copy, totals), self.failures)
        log_likelihoods, free[of._level] = profile(level, bound.priors[of._level].support)
        return log_likelihoods, free


class _Surfaces:
    """The objective of `newton_ascent`. It drops finished copies once enough of them are."""

    def __init__(self, of: Estimator, events: EventTable, copies: int) -> None:
        self._of, self._events = of, events
        self.whole = self._active = _Copies(of, events, np.arange(copies))

    def log_likelihoods(self, x: np.ndarray, problems: np.ndarray) -> np.ndarray:
        if len(problems) < 0.7 * len(self._active.numbers):
            events = self._events.of_copies(problems, self.whole.likelihood.fleet_size)
            self._active = _Copies(self._of, events, problems)
        active = self._active
        indices = np.searchsorted(active.numbers, problems)
        padded = np.zeros((len(x), len(active.numbers), x.shape[2]))
        padded[:, indices] = x
        step = max(1, CELLS_A_CHUNK // active.likelihood.width)
        parts = [active.evaluate(padded[i : i + step])[0] for i in range(0, len(x), step)]
        return np.concatenate(parts)[:, indices]
