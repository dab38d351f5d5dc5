"""A baseline of free shape: a cubic B-spline with a smoothing prior."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_maint.arrays import Array, Values
from bayes_maint.errors import ModelError, is_number
from bayes_maint.model.baselines import Baseline
from bayes_maint.model.layout import by_draw
from bayes_maint.model.parameters import (
    POSITIVE,
    STANDARD_NORMAL,
    Declaration,
    Parameter,
    Setting,
    parameter,
    require_one_value,
)
from bayes_maint.model.priors import Prior

_STEP, _PIECES = "spline_step", "spline_pieces"
_DEGREE = 3
_MOST_KNOTS = 25  # Each is a parameter, and the evidence is unreliable with many more.


@dataclass(frozen=True, repr=False)
class Spline(Baseline, family="spline"):
    """A smooth hazard of free shape, which is constant beyond its last knot.

    It is ``rate`` times a weighted sum of cubic B-splines. The logs of the weights take a random
    walk and are centred, so the prior draws the hazard towards a constant.

    Parameters
    ----------
    rate : float or prior, optional
        The failure rate where the weights are at their geometric mean.
    roughness : float or prior, optional
        The standard deviation of the walk's steps, ``spline_step``.
    knots : int or sequence of float, default 8
        Their ages; or their number, to be set at quantiles of the failures' ages, with the last at
        the greatest age seen.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> bm.RepairModel(bm.Spline(knots=[10, 50, 200]))
    RepairModel(Spline(knots=(10.0, 50.0, 200.0)), corrective=Minimal())
    """

    rate: Setting = parameter(
        Declaration(POSITIVE, lambda s: Prior("LogNormal", mu=-math.log(s.mean_gap), sigma=1.5))
    )
    # Over ten steps, the hazard then changes about as much as under the Weibull's default prior.
    roughness: Setting = parameter(Declaration(POSITIVE, lambda _: Prior("HalfNormal", sigma=0.7)))
    knots: Any = dataclasses.field(default=8, kw_only=True)

    _level = "rate"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_one_value("roughness", self.roughness)
        if np.ndim(self.knots) == 1 and all(map(is_number, self.knots)):
            object.__setattr__(self, "knots", tuple(map(float, self.knots)))
            steps = np.diff([0, *self.knots])
            is_rising = (steps > 0).all() and np.isfinite(steps).all()
            count = len(steps) if is_rising else 0
        else:
            count = self.knots if is_number(self.knots) and isinstance(self.knots, int) else 0
        if not 1 <= count <= _MOST_KNOTS:
            raise ModelError(
                f"knots must be a number from 1 to {_MOST_KNOTS}, or that many rising ages above "
                f"0, not {self.knots!r}."
            )

    def _placed(self, ages: np.ndarray, greatest: float) -> Spline:
        if isinstance(self.knots, tuple):
            return self
        # Evenly spread ages keep the knots apart where failures are few, or tied.
        shares = np.linspace(0, 1, self.knots + 1)
        spread = np.linspace(0, greatest, self.knots + len(ages) // 4 + 1)
        knots = np.quantile(np.append(ages, spread), shares[1:])
        return dataclasses.replace(self, knots=np.unique(knots))

    def _parameters(self, prefix: str = "") -> Iterator[Parameter]:
        yield from super()._parameters(prefix)
        count = len(self.knots) if isinstance(self.knots, tuple) else self.knots
        labels = [str(step + 1) for step in range(count + _DEGREE - 1)]
        yield Parameter(_STEP, STANDARD_NORMAL, None, {"step": labels}, "roughness")

    def _entries(self) -> dict[str, Any]:
        return {n: list(x) if isinstance(x, tuple) else x for n, x in super()._entries().items()}

    def _derived(self, xp: Any, values: Values, draw: np.ndarray) -> Values:
        walk, pieces = _matrices(self.knots)
        weights = xp.exp((values["roughness"][..., None] * values[_STEP]) @ walk)
        return {_PIECES: functools.partial(by_draw, weights @ pieces, draw)}

    def _log_hazard(self, xp: Any, p: Values, age: Array) -> Array:
        return xp.log(p["rate"] * xp.maximum(self._polynomial(xp, p, age, 1), np.float64(1e-300)))

    def _cumulative(self, xp: Any, p: Values, age: Array) -> Array:
        return p["rate"] * self._polynomial(xp, p, age, 0)

    def _level_for(self, mean_gap: float) -> float:
        return 1 / mean_gap

    def _polynomial(self, xp: Any, p: Values, age: Array, derivative: int) -> Array:
        """Give H or h at a rate of 1, by Horner's rule in the piece that holds each age."""
        starts = np.array([0.0, *self.knots])
        piece = sum(1 * (age >= knot) for knot in starts[1:])
        total, beyond = 0.0, age - xp.take(starts, piece)
        for power in range(_DEGREE + 1, derivative - 1, -1):
            total = total * beyond + power**derivative * p[_PIECES](power * len(starts) + piece)
        return total


@functools.lru_cache(maxsize=32)
def _matrices(knots: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Map steps to centred log weights, and weights to H's coefficients by power and piece."""
    from scipy.interpolate import BSpline

    size, starts = len(knots) + _DEGREE, np.array([0.0, *knots])
    basis = BSpline(np.pad(starts, _DEGREE, mode="edge"), np.eye(size), _DEGREE).antiderivative()
    taylor = np.array([basis(starts, nu) / math.factorial(nu) for nu in range(_DEGREE + 2)])
    taylor[2:, -1] = 0.0
    walk = np.triu(np.ones((size - 1, size)), 1)
    return walk - walk.mean(axis=1, keepdims=True), taylor.reshape(-1, size).T
