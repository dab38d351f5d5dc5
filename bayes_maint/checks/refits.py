"""Maximum likelihood for many replicates at once."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from bayes_maint.history.timeline import Timeline
from bayes_maint.inference.newton import climb
from bayes_maint.inference.search import SearchSpace, profile
from bayes_maint.process.arrays import NUMPY, Values
from bayes_maint.process.level import Level, at_reference, level_has_closed_form
from bayes_maint.process.likelihood import finite_or_impossible
from bayes_maint.process.posed import CELLS_A_CHUNK, Posed, exact_route
from bayes_maint.process.process import FRAILTY_SHAPE

_TOLERANCE = 1e-3
_FARTHEST_START = 3.0
_START_OFFSETS = (-2.0, 2.0)


class Estimator:
    """Climbs each replicate's likelihood from the best of a few starts around given values.

    Random factors stand at their means, and their variances keep the given values. That is not
    the maximum of the full likelihood, but it is cheap, and the same for data and replicates.
    """

    def __init__(self, posed: Posed, around: Values) -> None:
        self._posed, process = posed, posed.process
        means = {f"{name}_mean" for action in process.actions for name in action.random}
        held = [
            f"{name}_{own}"
            for action in process.actions
            for name, variation in action.random.items()
            for own in variation._settings()
        ]
        if process.by_chance and process.frailty:
            held, process = [*held, FRAILTY_SHAPE], dataclasses.replace(process, frailty=None)
        self._process = process
        self._held = {n: np.float64(around[n]) for n in held if n in around and n not in means}
        self.names = [name for name in posed.process.free if name not in self._held]
        self._level = process.baseline._level if level_has_closed_form(posed) else ""
        self._space = SearchSpace(posed, [name for name in self.names if name != self._level])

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
    def fit(self, timeline: Timeline, copies: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Give each copy's estimates, laid out for a `Likelihood`, and its log-likelihood."""
        surface, everyone = _Surfaces(self, timeline, copies), np.arange(copies)
        starts = np.repeat(self._starts[:, None], copies, axis=1)
        best = self._starts[surface.heights(starts, everyone).argmax(axis=0)]
        x, _ = climb(surface.heights, best, self._space.box, _TOLERANCE)
        heights, values = surface.whole.evaluate(x[None])
        return values, np.where(surface.whole.failures > 0, heights[0], -np.inf)


class _Copies:
    """The log-likelihood of some copies, with the level at its best."""

    def __init__(self, of: Estimator, timeline: Timeline, numbers: np.ndarray) -> None:
        self._of, self.numbers = of, numbers
        self.route = exact_route(of._process, timeline, len(numbers))
        self.failures = np.atleast_1d(self.route.total(1.0 * self.route.failure))

    def evaluate(self, x: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        of, route, posed = self._of, self.route, self._of._posed
        free: dict[str, Any] = of._held | of._space.values(x)
        values = posed.process.fixed | free

        def by_copy(total: np.ndarray) -> np.ndarray:
            return np.broadcast_to(np.reshape(total, (-1, route.copies)), x.shape[:2])

        if not of._level:
            return finite_or_impossible(np, by_copy(route.total(route.by_row(NUMPY, values)))), free
        totals = route.totals(NUMPY, at_reference(NUMPY, posed, values))  # type: ignore[attr-defined]
        level = Level.of(np, posed, values, map(by_copy, totals), self.failures)
        heights, free[of._level] = profile(level, posed.priors[of._level].support)
        return heights, free


class _Surfaces:
    """The objective of `climb`. It drops finished copies once that is worth a new layout."""

    def __init__(self, of: Estimator, timeline: Timeline, copies: int) -> None:
        self._of, self._timeline = of, timeline
        self.whole = self._active = _Copies(of, timeline, np.arange(copies))

    def heights(self, x: np.ndarray, problems: np.ndarray) -> np.ndarray:
        if len(problems) < 0.7 * len(self._active.numbers):
            timeline = self._timeline.of_copies(problems, self.whole.route.fleet_size)
            self._active = _Copies(self._of, timeline, problems)
        active = self._active
        places = np.searchsorted(active.numbers, problems)
        padded = np.zeros((len(x), len(active.numbers), x.shape[2]))
        padded[:, places] = x
        step = max(1, CELLS_A_CHUNK // active.route.width)
        parts = [active.evaluate(padded[i : i + step])[0] for i in range(0, len(x), step)]
        return np.concatenate(parts)[:, places]
