"""Baselines: the failure intensity of a new system that is never improved."""

from __future__ import annotations

import abc
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy

from bayes_maint.arrays import Array, Values, log_add_exp
from bayes_maint.model.parameters import (
    NON_NEGATIVE,
    POSITIVE,
    REAL,
    Component,
    Declaration,
    Interval,
    Setting,
    parameter,
)
from bayes_maint.model.priors import Prior
from bayes_maint.model.roots import time_to_reach

BASELINES: dict[str, type[Baseline]] = {}


class Baseline(Component, abc.ABC):
    """A hazard h with its integral H. A new one needs h, and either H or its increments."""

    _level: ClassVar[str] = ""
    """The parameter that only multiplies the hazard, if there is one."""
    _is_monotone: ClassVar[bool] = False

    def __init_subclass__(cls, family: str | None) -> None:
        cls._name = family or "custom"
        if family:
            BASELINES[family] = cls

    @abc.abstractmethod
    def _log_hazard(self, xp: Any, p: Values, age: Array) -> Array:
        """Give log h(age), for an age above 0."""

    def _cumulative(self, xp: Any, p: Values, age: Array) -> Array:
        """Give H(age), for an age above 0."""
        return xp.exp(self._log_increment(xp, p, 0.0 * age, age))

    def _log_increment(self, xp: Any, p: Values, age: Array, gain: Array) -> Array:
        """Give log(H(age + gain) - H(age)) for a gain above 0, without cancellation."""
        aged = age > 0
        before = xp.where(aged, self._cumulative(xp, p, xp.where(aged, age, gain)), 0.0)
        increment = xp.maximum(self._cumulative(xp, p, age + gain) - before, np.float64(1e-300))
        by_midpoint = self._log_hazard(xp, p, age + gain / 2) + xp.log(gain)
        return xp.where(gain < 1e-5 * age, by_midpoint, xp.log(increment))

    def _gain_for(self, p: Values, age: Array, increment: Array) -> Array:
        """Solve H(age + gain) - H(age) = increment; the gain is infinite if H stays below."""
        return time_to_reach(
            increment,
            lambda gain: np.exp(self._log_increment(np, p, age, gain)),
            lambda gain: np.exp(self._log_hazard(np, p, age + gain)),
            np.where(age > 0, age, 1.0),
        )

    def _placed(self, ages: np.ndarray, greatest: float) -> Baseline:
        """Settle what depends on the ages at which failures were seen, and on the greatest seen."""
        return self

    def _derived(self, xp: Any, values: Values, draw: np.ndarray) -> Values:
        """Add to `p` what is worked out once for each draw."""
        return {}

    def _level_power(self, p: Values) -> Array:
        """Give the slope of log h in the level parameter, on its unconstrained scale."""
        return 1.0

    def _level_for(self, mean_gap: float) -> float:
        """Give a value of the level parameter that suits failures this far apart."""
        return mean_gap


def placed(baseline: Baseline, ages: np.ndarray, greatest: float) -> Baseline:
    """Fit a baseline's form, such as a spline's knots, to the failures' ages and the greatest."""
    return baseline._placed(ages, greatest)


def _time_scale(of_gap: float = 1.0, domain: Interval = POSITIVE) -> Declaration:
    return Declaration(
        domain, lambda s: Prior("LogNormal", mu=math.log(of_gap * s.mean_gap), sigma=1.5)
    )


@dataclass(frozen=True, repr=False)
class Weibull(Baseline, family="weibull"):
    """The power law, h(t) = (shape / scale) (t / scale)^(shape - 1).

    Parameters
    ----------
    scale : float or prior, optional
        The age by which one failure is expected, in the history's time unit.
    shape : float or prior, optional
        Above 1 the system wears out; below 1 it improves with age.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> bm.Weibull(shape=1)  # A constant failure rate, with its scale to be estimated.
    Weibull(shape=1.0)
    """

    scale: Setting = parameter(_time_scale())
    shape: Setting = parameter(Declaration(POSITIVE, lambda _: Prior("LogNormal", mu=0, sigma=0.8)))

    _level = "scale"
    _is_monotone = True

    def _log_hazard(self, xp: Any, p: Values, age: Array) -> Array:
        log_scale = xp.log(p["scale"])
        return xp.log(p["shape"]) - log_scale + (p["shape"] - 1) * (xp.log(age) - log_scale)

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def _log_increment(self, xp: Any, p: Values, age: Array, gain: Array) -> Array:
        # NumPy can take the limit at age 0, but a gradient needs a stand-in age to stay finite.
        aged = xp is np or age > 1e-100 * gain
        ratio = (
            np.fmin(np.divide(gain, age), np.inf) if xp is np else gain / xp.where(aged, age, gain)
        )
        share = -xp.expm1(-p["shape"] * xp.log1p(ratio))
        share = share if xp is np else xp.where(aged, share, 1.0)
        return p["shape"] * (xp.log(age + gain) - xp.log(p["scale"])) + xp.log(share)

    def _gain_for(self, p: Values, age: Array, increment: Array) -> Array:
        so_far = (age / p["scale"]) ** p["shape"]
        far = p["scale"] * (so_far + increment) ** (1 / p["shape"]) - age
        near = age * np.expm1(np.log1p(increment / so_far) / p["shape"])
        return np.where(increment < so_far, near, far)

    def _level_power(self, p: Values) -> Array:
        return -p["shape"]


@dataclass(frozen=True, repr=False)
class LogLinear(Baseline, family="loglinear"):
    """The log-linear hazard, h(t) = exp(log_rate + slope t).

    Parameters
    ----------
    log_rate : float or prior, optional
        The log of a new system's failure rate, for each unit of the history's time.
    slope : float or prior, optional
        Above 0 the system wears out; below 0 it improves with age.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> bm.RepairModel(bm.LogLinear())
    RepairModel(LogLinear(), corrective=Minimal())
    """

    log_rate: Setting = parameter(
        Declaration(REAL, lambda s: Prior("Normal", mu=-math.log(s.mean_gap), sigma=2))
    )
    # The ages that matter are about one gap under good repairs, the whole life under poor ones.
    slope: Setting = parameter(
        Declaration(
            REAL, lambda s: Prior("Normal", mu=0, sigma=2 / (s.mean_gap * s.horizon) ** 0.5)
        )
    )

    _level = "log_rate"
    _is_monotone = True

    def _log_hazard(self, xp: Any, p: Values, age: Array) -> Array:
        return p["log_rate"] + p["slope"] * age

    def _log_increment(self, xp: Any, p: Values, age: Array, gain: Array) -> Array:
        rise = p["slope"] * gain
        flat = xp.abs(rise) < 1e-4
        size = xp.where(flat, 1.0, xp.abs(rise))
        steep = xp.maximum(rise, 0.0) + xp.log(-xp.expm1(-size) / size)
        log_mean_rise = xp.where(flat, rise / 2 + rise**2 / 24, steep)
        return self._log_hazard(xp, p, age) + xp.log(gain) + log_mean_rise

    def _gain_for(self, p: Values, age: Array, increment: Array) -> Array:
        if_flat = increment * np.exp(-self._log_hazard(np, p, age))
        rise = np.maximum(p["slope"] * if_flat, -1.0)
        return np.where(p["slope"] == 0, if_flat, np.log1p(rise) / p["slope"])

    def _level_for(self, mean_gap: float) -> float:
        return -math.log(mean_gap)


@dataclass(frozen=True, repr=False)
class Weibull3(Weibull, family="weibull3"):
    """The three-parameter Weibull of the R package VAM: the Weibull hazard at t + offset.

    Parameters
    ----------
    scale, shape : float or prior, optional
        As in `Weibull`.
    offset : float or prior, optional
        The age that a new system has already, so that its failure rate starts above 0.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> bm.Weibull3(offset=100)
    Weibull3(offset=100.0)
    """

    offset: Setting = parameter(_time_scale(0.25, NON_NEGATIVE))

    def _log_hazard(self, xp: Any, p: Values, age: Array) -> Array:
        return super()._log_hazard(xp, p, age + p["offset"])

    def _log_increment(self, xp: Any, p: Values, age: Array, gain: Array) -> Array:
        return super()._log_increment(xp, p, age + p["offset"], gain)

    def _gain_for(self, p: Values, age: Array, increment: Array) -> Array:
        return super()._gain_for(p, age + p["offset"], increment)


@dataclass(frozen=True, repr=False)
class Bathtub(Baseline, family="bathtub"):
    """A bathtub curve: a rising Weibull hazard plus a falling one.

    Parameters
    ----------
    scale, shape : float or prior, optional
        Of the wear-out; by default the shape is above 1.
    early_scale, early_shape : float or prior, optional
        Of the early failures; by default the shape is below 1.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> bm.Bathtub(shape=3, early_shape=0.5)  # The two scales are estimated.
    Bathtub(shape=3.0, early_shape=0.5)
    """

    scale: Setting = parameter(_time_scale(2.0))
    shape: Setting = parameter(
        Declaration(POSITIVE, lambda _: Prior("LogNormal", mu=1, sigma=0.5, lower=1))
    )
    early_scale: Setting = parameter(_time_scale(2.0))
    early_shape: Setting = parameter(
        Declaration(POSITIVE, lambda _: Prior("Beta", alpha=3, beta=2))
    )

    def _log_hazard(self, xp: Any, p: Values, age: Array) -> Array:
        return log_add_exp(xp, *(_WEIBULL._log_hazard(xp, own, age) for own in self._both(p)))

    def _log_increment(self, xp: Any, p: Values, age: Array, gain: Array) -> Array:
        parts = (_WEIBULL._log_increment(xp, own, age, gain) for own in self._both(p))
        return log_add_exp(xp, *parts)

    def _both(self, p: Values) -> tuple[Values, Values]:
        return p, {"scale": p["early_scale"], "shape": p["early_shape"]}


@dataclass(frozen=True, repr=False)
class Lognormal(Baseline, family="lognormal"):
    """The hazard of a lognormal life, which rises and then falls.

    Parameters
    ----------
    median : float or prior, optional
        The median time to the first failure.
    sigma : float or prior, optional
        The standard deviation of its logarithm.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> bm.Lognormal(sigma=0.5)
    Lognormal(sigma=0.5)
    """

    median: Setting = parameter(_time_scale())
    sigma: Setting = parameter(Declaration(POSITIVE, lambda _: Prior("LogNormal", mu=0, sigma=0.8)))

    def _log_hazard(self, xp: Any, p: Values, age: Array) -> Array:
        z = xp.log(age / p["median"]) / p["sigma"]
        log_density = -(z**2) / 2 - xp.log(math.sqrt(2 * math.pi) * p["sigma"] * age)
        return log_density + self._cumulative(xp, p, age)

    def _cumulative(self, xp: Any, p: Values, age: Array) -> Array:
        special = scipy.special if xp is np else xp
        w = xp.log(age / p["median"]) / (math.sqrt(2) * p["sigma"])
        late, early = xp.maximum(w, 1.0), xp.minimum(w, 1.0)
        in_tail = late**2 - xp.log(special.erfcx(late) / 2)
        return xp.where(w > 1, in_tail, -xp.log1p(-special.erfc(-early) / 2))


_WEIBULL = Weibull()
