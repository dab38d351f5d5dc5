"""The space that maximum likelihood searches: each prior's support, in units that suit the data."""

from __future__ import annotations

import numpy as np

from bayes_maint.arrays import Values
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.likelihood.level import Level
from bayes_maint.model.layout import Draws
from bayes_maint.model.parameters import Interval

_LIMIT = 25.0  # A logit or a log this far out is its bound, to eleven digits.
SD_PER_QUARTILE_RANGE = 1 / 1.349  # Of a normal distribution.


class SearchSpace:
    """Coordinates in which the default priors are roughly standard normal.

    Attributes
    ----------
    names : list of str
        The parameter of each coordinate.
    box : ndarray
        The least and the greatest value of each coordinate.
    """

    def __init__(self, bound: BoundModel, names: list[str]) -> None:
        self.names, self._process = names, bound.process
        self.supports = [bound.priors[name].support for name in names]
        placed = [
            _centre_and_width(support, bound.default_priors[name].quartiles)
            for name, support in zip(names, self.supports, strict=True)
        ]
        self._centre, self._width = np.reshape(placed, (-1, 2)).T
        bounded = np.reshape([np.isfinite([s.lower, s.upper]) for s in self.supports], (-1, 2)).T
        self.box = _LIMIT * np.array([[-1], [1]]) / np.where(bounded, self._width, 1.0)

    @np.errstate(all="ignore")
    def draws(self, x: np.ndarray) -> Draws:
        """Turn rows of coordinates into draws; infinities into the bounds."""
        real = self._centre + self._width * x
        free = {
            name: self.supports[i].constrain(np, real[..., i])[0]
            for i, name in enumerate(self.names)
        }
        return self._process.draws(free, len(x))

    @np.errstate(all="ignore")
    def coordinates(self, values: Values) -> np.ndarray:
        """Invert `draws` at one point."""
        real = [
            s.unconstrain(np, np.float64(values[n]))
            for n, s in zip(self.names, self.supports, strict=True)
        ]
        return (np.array(real) - self._centre) / self._width

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """Give the derivative of each parameter in its coordinate, at one point."""
        real = self._centre + self._width * x
        return self._width * np.exp(
            [s.constrain(np, r)[1] for s, r in zip(self.supports, real, strict=True)]
        )

    def scatter(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw points: most where parameters usually lie, some far out or close to the bounds."""
        spread = rng.choice([1.0, 1.0, 2.5, 6.0], (count, len(self.names)))
        return np.clip(spread * rng.standard_normal(spread.shape), *self.box)


@np.errstate(all="ignore")
def profile(level: Level, support: Interval) -> tuple[np.ndarray, np.ndarray]:
    """Give the greatest log-likelihood over the level, and the level that reaches it."""
    z = level.best_z(support)
    return level.log_likelihood(z), np.clip(level.value_at(z)[0], support.lower, support.upper)


def _centre_and_width(support: Interval, quartiles: np.ndarray) -> tuple[float, float]:
    """Give the centre and the unit of a coordinate, on the support's unconstrained scale."""
    if quartiles[0] in support and quartiles[2] in support:
        low, middle, high = support.unconstrain(np, quartiles)
        width = (high - low) * SD_PER_QUARTILE_RANGE
        return middle, min(width, 1.0) if support != Interval() else width
    # Start one typical spread inside the bound that is nearest to the usual values.
    inset = min(quartiles[2] - quartiles[0], (support.upper - support.lower) / 2)
    from_below = abs(quartiles[1] - support.lower) < abs(quartiles[1] - support.upper)
    centre = support.lower + inset if from_below else support.upper - inset
    return float(support.unconstrain(np, centre)), 1.0
