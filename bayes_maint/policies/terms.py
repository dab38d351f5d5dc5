"""Costs, policies and the basis on which they are compared, as a user states them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayes_maint.arrays import Array
from bayes_maint.display import duration, figure, per
from bayes_maint.errors import BayesMaintError, is_number, require_count, require_positive

TAILS = (0.05, 0.95)  # Of the 90 % interval.

_FAR_OUT = 300  # A horizon so many times off the ages on record is in another unit.


@dataclass(frozen=True)
class Basis:
    """How costs are added up: over a planning horizon or in the long run, discounted or not."""

    horizon: float | None = None
    discount_rate: float = 0.0

    def __post_init__(self) -> None:
        if self.horizon is not None:
            require_positive("horizon", self.horizon)
        if not (is_number(self.discount_rate) and 0 <= self.discount_rate < math.inf):
            raise BayesMaintError(
                f"discount_rate must be a finite number, 0 or more, not {self.discount_rate!r}."
            )

    def require_in_proportion(self, greatest_age: float) -> None:
        """Refuse a planning horizon that must be in another unit than the ages on record."""
        if self.horizon and not 1 / _FAR_OUT < self.horizon / greatest_age < _FAR_OUT:
            raise BayesMaintError(
                f"The planning horizon, {self.horizon:g}, is out of all proportion to the ages on "
                f"record, which reach {greatest_age:.3g}. Check the time unit."
            )

    def discount(self, time: Array) -> Array:
        """Give the present value of 1 that is paid at this time."""
        return np.exp(-self.discount_rate * time) if self.discount_rate else 1.0

    def annuity(self, time: Array) -> Array:
        """Give the present value of 1 for each unit of time until then."""
        rate = self.discount_rate
        return -np.expm1(-rate * time) / rate if rate else time

    def in_words(self, unit: str | None) -> str:
        """Say what a cost rate is the average of."""
        text = "in the long run"
        if self.horizon:
            text = f"over the first {duration(self.horizon, unit)}"
        if self.discount_rate:
            text += f", discounted at {100 * self.discount_rate:.3g}% {per(unit)}"
        return text


@dataclass(frozen=True)
class Policy:
    """When to do PM and when to replace. Give one of the four triggers.

    Parameters
    ----------
    interval : float or sequence of float, optional
        The time between stops, or each such time in turn. Infinity runs to failure for good.
    cycles : int or math.inf, default 1
        The system is replaced at this stop, and gets a PM at each one before; infinity never
        replaces it. A sequence of intervals sets it.
    virtual_age, intensity : float, optional
        Stop when this is reached, as worked out from the system's own record under the most
        probable model at its posterior medians.
    failures : int, optional
        Do no PM, and replace at this failure, which is paid for too.
    life : float, optional
        The age at which the system is replaced at the latest or, if it never is, the planning
        horizon over which its cost is averaged.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> periodic = bm.Policy(70, cycles=3)  # PM at 70 and 140, a new system at 210
    >>> age_replacement = bm.Policy(failures=1, life=500)
    """

    interval: Any = None
    cycles: Any = 1
    _: KW_ONLY
    virtual_age: float | None = None
    intensity: float | None = None
    failures: int | None = None
    life: float | None = None

    def __post_init__(self) -> None:
        triggers = [self.interval, self.virtual_age, self.intensity, self.failures]
        if sum(x is not None for x in triggers) != 1:
            raise BayesMaintError(
                "A policy needs exactly one of interval, virtual_age, intensity and failures."
            )
        if isinstance(self.interval, Sequence | np.ndarray) and not isinstance(self.interval, str):
            if self.cycles not in (1, len(self.interval)):
                raise BayesMaintError("With a sequence of intervals, leave cycles out.")
            for each in self.interval:
                require_positive("Each interval", each)
            object.__setattr__(self, "interval", tuple(map(float, self.interval)))
            object.__setattr__(self, "cycles", len(self.interval))
        elif self.interval not in (None, math.inf):
            require_positive("interval", self.interval)
        if self.cycles != math.inf:
            require_count("cycles", self.cycles)
        if self.failures is not None:
            require_count("failures", self.failures)
            if self.cycles != 1:
                raise BayesMaintError("Replacement at a failure has no PM, so leave cycles out.")
        for name in ("virtual_age", "intensity", "life"):
            if getattr(self, name) is not None:
                require_positive(name, getattr(self, name))

    @property
    def _replaces(self) -> bool:
        return math.inf not in (self.cycles, self.interval)

    def _in_words(self, unit: str | None) -> str:
        if self.interval == math.inf:
            return "repair on failure, and do nothing else"
        if self.failures is not None:
            when = f"failure number {self.failures}" if self.failures > 1 else "the first failure"
            latest = f", or else at the age of {duration(self.life, unit)}" if self.life else ""
            return f"replace at {when}{latest}, and plan nothing else"
        if isinstance(self.interval, tuple):
            *ages, last = np.cumsum(self.interval)
            listed = ", ".join(figure(x, 3) for x in ages)
            pms = f"PM at the age{'s' * (len(ages) > 1)} of {listed}" if ages else "no PM"
            return f"do {pms}, and replace at {duration(last, unit)}"
        if self.interval is not None:
            when = f"every {duration(self.interval, unit)}"
            end = f"at the age of {duration(self.interval * self.cycles, unit)}"
        else:
            when = "when the " + (
                f"virtual age reaches {duration(self.virtual_age, unit)}"
                if self.virtual_age
                else f"failure rate reaches one in {duration(1 / (self.intensity or 1), unit)}"
            )
            end = when if self.cycles == 1 else f"in place of PM number {self.cycles}"
        if self.cycles == 1:
            return f"replace {end}, and plan nothing else"
        return f"do PM {when}, and " + (f"replace {end}" if self._replaces else "do not replace")


def replaces(policy: Policy) -> bool:
    """Tell whether a policy ever replaces the system."""
    return policy._replaces
