"""Costs and policies, as a user states them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayes_maint.display import duration, figure
from bayes_maint.errors import BayesMaintError, is_number, require_count, require_positive


@dataclass(frozen=True, init=False)
class Costs:
    """What each event costs, in any one currency.

    Parameters
    ----------
    repair : float
        A failure and its repair, with all its consequences.
    pm : float, optional
        A PM. Without it, only replacement is considered.
    replacement : float
        A new system in place of the old.
    """

    repair: float
    pm: float | None
    replacement: float

    def __init__(
        self, repair: float, pm: float | None = None, replacement: float | None = None
    ) -> None:
        for name, cost in {"repair": repair, "pm": pm, "replacement": replacement}.items():
            if name != "pm" or not (cost is None or (is_number(cost) and cost == 0)):
                require_positive(f"The cost of a {name}", cost)
            object.__setattr__(self, name, cost if cost is None else float(cost))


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
        Stop when this is reached.
    failures : int, optional
        Do no PM, and replace at this failure, which is paid for too.
    life : float, optional
        The age at which the system is replaced at the latest or, if it never is, over which its
        cost is averaged. By default three times the greatest age observed, where one is needed.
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
            return f"do no PM, and replace at failure number {self.failures}"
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
            return f"do no PM, and replace {end}"
        return f"do PM {when}, and " + (f"replace {end}" if self._replaces else "do not replace")


def replaces(policy: Policy) -> bool:
    """Tell whether a policy ever replaces the system."""
    return policy._replaces
