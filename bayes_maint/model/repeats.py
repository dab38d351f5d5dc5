"""Failures that follow soon after a repair or a PM: a term added to the intensity.

A share p of those events is followed by one, after a delay with the survival function T. The chance
of none by the time u is then S(u) = 1 - p + p T(u), and the term is the hazard of S.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_maint.arrays import Array, Values
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.model.action import Action
from bayes_maint.model.parameters import (
    POSITIVE,
    PROBABILITY,
    Component,
    Declaration,
    Parameter,
    Scales,
    Setting,
    parameter,
)
from bayes_maint.model.priors import Prior

REPEAT, AFTER_PM = "repeat_", "after_pm_"
"""What the names of the parameters begin with."""
# T is a Lomax law: an exponential delay, whose rate differs from one fault to the next. Its shape
# is 2, the least whole number that leaves the delay a mean.
_SCALE_PER_MEDIAN = 1 / (math.sqrt(2) - 1)
# Of the usual time between the events. With the prior's width, a delay of half that time has a
# chance of 2 %: so late a failure is no longer told from any other.
_SOON = 1 / 50


def _delay_prior(scales: Scales) -> Prior:
    usual = min(scales.mean_gap, scales.horizon)
    return Prior("LogNormal", mu=math.log(_SOON * usual), sigma=1.5)


@dataclass(frozen=True, repr=False)
class Repeats(Component):
    """Repeat failures: a repair may miss the fault, whatever it does to the age.

    They add to the intensity a term in the time since the last failure. A repeat is a failure like
    any other, and may be repeated in turn. A frailty multiplies the term; covariates, an exposure
    and a drift do not. As a model's ``after_pm``, the term is in the time since the last PM.

    Parameters
    ----------
    share : float or prior, optional
        The share of repairs that fail again, at a frailty of 1 and if nothing else fails first.
    delay : float or prior, optional
        The median time until they do, in the history's time unit.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> bm.RepairModel(repeats=bm.Repeats(share=0.3))  # How soon is estimated.
    RepairModel(Weibull(), corrective=Minimal(), repeats=Repeats(share=0.3))
    """

    share: Setting = parameter(Declaration(PROBABILITY, lambda _: Prior("Beta", alpha=2, beta=6)))
    delay: Setting = parameter(Declaration(POSITIVE, _delay_prior))


class Pulse(NamedTuple):
    """The term that one event has set off, at a time `since` it."""

    since: Array
    share: Array
    delay: Array

    def compensator(self, xp: Any, length: Array) -> Array:
        """Give its integral over so long."""
        after = self._pending(self.since + length)
        return xp.log1p((self._pending(self.since) - after) / (1 - self.share + after))

    def intensity(self, length: Array) -> Array:
        """Give its value after so long."""
        end = self.since + length
        pending = self._pending(end)
        return 2 * pending / ((self._scale + end) * (1 - self.share + pending))

    @np.errstate(all="ignore")
    def time_to_reach(self, compensator: Array) -> np.ndarray:
        """Give the time over which it integrates to this much, or infinity."""
        before = self._pending(self.since)
        after = before + (1 - self.share + before) * np.expm1(-compensator)
        end = self._scale * (np.sqrt(self.share / after) - 1)
        return np.where(after > 0, np.maximum(end - self.since, 0.0), np.inf)

    @property
    def _scale(self) -> Array:
        return _SCALE_PER_MEDIAN * self.delay

    def _pending(self, time: Array) -> Array:
        """Give p T: the chance that the failure is still to come."""
        return self.share / (1 + time / self._scale) ** 2


@dataclass(frozen=True)
class Excitation:
    """`Repeats` under the names that a model gives its parameters, after a failure or a PM."""

    repeats: Repeats
    after_pm: bool

    @property
    def prefix(self) -> str:
        """What its parameters' names begin with."""
        return AFTER_PM if self.after_pm else REPEAT

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """Its parameters, fixed or free."""
        return tuple(self.repeats._parameters(self.prefix))

    def follows(self, action: Action) -> bool:
        """Tell whether an action sets it off."""
        return (CORRECTIVE not in action.codes) == self.after_pm

    def pulse(self, values: Values, since: Array = 0.0) -> Pulse:
        """Pick its own from values by full name."""
        return Pulse(since, values[self.prefix + "share"], values[self.prefix + "delay"])
