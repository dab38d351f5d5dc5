"""Baselines: the failure intensity of a new system that is never improved."""

from __future__ import annotations

import abc
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayes_maint.process.arrays import Array, Values
from bayes_maint.process.parameters import (
    POSITIVE,
    REAL,
    Component,
    Declaration,
    Setting,
    parameter,
)
from bayes_maint.process.priors import Prior

BASELINES: dict[str, type[Baseline]] = {}


class Baseline(Component, abc.ABC):
    """A hazard h, with its integral H."""

    _family: ClassVar[str]
    _level: ClassVar[str]
    """The parameter that only multiplies the hazard."""

    def __init_subclass__(cls, family: str) -> None:
        cls._family = family
        BASELINES[family] = cls

    @abc.abstractmethod
    def _log_hazard(self, xp: Any, p: Values, age: Array) -> Array:
        """Give log h(age), for an age above 0."""

    @abc.abstractmethod
    def _log_increment(self, xp: Any, p: Values, age: Array, gain: Array) -> Array:
        """Give log(H(age + gain) - H(age)) for a gain above 0, without cancellation."""

    @abc.abstractmethod
    def _gain_for(self, p: Values, age: Array, increment: Array) -> Array:
        """Solve H(age + gain) - H(age) = increment; the gain is infinite if H stays below."""

    @abc.abstractmethod
    def _level_power(self, p: Values) -> Array:
        """Give the slope of log h in the level parameter, as unfolded to the real line."""

    @abc.abstractmethod
    def _level_for(self, mean_gap: float) -> float:
        """Give a value of the level parameter that suits failures this far apart."""

    @abc.abstractmethod
    def _trend(self, p: Values) -> Array:
        """Give a number with the sign of the hazard's slope."""


@dataclass(frozen=True, repr=False)
class Weibull(Baseline, family="weibull"):
    """The power law, h(t) = (shape / scale) (t / scale)^(shape - 1).

    Parameters
    ----------
    scale : float or prior, optional
        The age by which one failure is expected, in the history's time unit.
    shape : float or prior, optional
        Above 1 the system wears out; below 1 it improves with age.
    """

    scale: Setting = parameter(
        Declaration(POSITIVE, lambda s: Prior("LogNormal", mu=math.log(s.mean_gap), sigma=1.5))
    )
    shape: Setting = parameter(Declaration(POSITIVE, lambda _: Prior("LogNormal", mu=0, sigma=0.8)))

    _level = "scale"

    def _log_hazard(self, xp: Any, p: Values, age: Array) -> Array:
        log_scale = xp.log(p["scale"])
        return xp.log(p["shape"]) - log_scale + (p["shape"] - 1) * (xp.log(age) - log_scale)

    def _log_increment(self, xp: Any, p: Values, age: Array, gain: Array) -> Array:
        # The stand-in age keeps the gradient of the unused branch finite.
        aged = age > 1e-100 * gain
        log_ratio = xp.log1p(gain / xp.where(aged, age, gain))
        share = xp.where(aged, -xp.expm1(-p["shape"] * log_ratio), 1.0)
        return p["shape"] * (xp.log(age + gain) - xp.log(p["scale"])) + xp.log(share)

    def _gain_for(self, p: Values, age: Array, increment: Array) -> Array:
        spent = (age / p["scale"]) ** p["shape"]
        far = p["scale"] * (spent + increment) ** (1 / p["shape"]) - age
        near = age * np.expm1(np.log1p(increment / spent) / p["shape"])
        return np.where(increment < spent, near, far)

    def _level_power(self, p: Values) -> Array:
        return -p["shape"]

    def _level_for(self, mean_gap: float) -> float:
        return mean_gap

    def _trend(self, p: Values) -> Array:
        return p["shape"] - 1


@dataclass(frozen=True, repr=False)
class LogLinear(Baseline, family="loglinear"):
    """The log-linear hazard, h(t) = exp(log_rate + slope t).

    Parameters
    ----------
    log_rate : float or prior, optional
        The log of a new system's failure rate, for each unit of the history's time.
    slope : float or prior, optional
        Above 0 the system wears out; below 0 it improves with age.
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

    def _level_power(self, p: Values) -> Array:
        return 1.0

    def _level_for(self, mean_gap: float) -> float:
        return -math.log(mean_gap)

    def _trend(self, p: Values) -> Array:
        return p["slope"]
