"""Drift: a level of the whole fleet's intensity that wanders with age, or with the calendar."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_maint.arrays import Array, Values
from bayes_maint.errors import BayesMaintError, ModelError, require_count
from bayes_maint.history.event_table import EventTable
from bayes_maint.model.layout import Draws, by_draw
from bayes_maint.model.parameters import (
    POSITIVE,
    PROBABILITY,
    STANDARD_NORMAL,
    Component,
    Declaration,
    Parameter,
    Setting,
    parameter,
    require_one_value,
)
from bayes_maint.model.priors import Prior

DRIFT_SD, DRIFT_PERSISTENCE, DRIFT_STEP = "drift_sd", "drift_persistence", "drift_step"
DRIFT_PARAMETERS, PERIOD = (DRIFT_SD, DRIFT_PERSISTENCE, DRIFT_STEP), "period"
_MOST_PERIODS = 30  # Each is a parameter, and the evidence is unreliable with many more.
_FARTHEST = 2  # Records' lengths ahead. No record shows how a level moves over longer, so it stays.
# Times the highest level on record. Any less would narrow the 90 % interval of a random walk.
_HIGHEST = 2


@dataclass(frozen=True, repr=False)
class Drift(Component):
    """A factor on every system's intensity, whose logarithm wanders as an autoregression.

    The record is cut into equal periods: of the calendar if the log has dates, else of age. The
    factor is constant within each. Its logarithm keeps a share of its last value and takes a
    normal step; it is then centred on its mean over the record.

    Parameters
    ----------
    sd : float or prior, optional
        The standard deviation of a step.
    persistence : float or prior, optional
        That share: at 1 the level takes a random walk, and at 0 each period is a fresh draw.
    periods : int, default 8
        The number of periods into which the record is cut.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> bm.RepairModel(bm.Weibull(shape=1), drift=bm.Drift())
    RepairModel(Weibull(shape=1.0), corrective=Minimal(), drift=Drift())
    """

    sd: Setting = parameter(
        Declaration(POSITIVE, lambda _: Prior("LogNormal", mu=math.log(0.2), sigma=0.7))
    )
    persistence: Setting = parameter(
        Declaration(PROBABILITY, lambda _: Prior("Uniform", lower=0, upper=1))
    )
    periods: int = dataclasses.field(default=8, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, setting in self._settings().items():
            require_one_value(f"drift_{name}", setting)
        try:
            require_count("periods", self.periods, 2, _MOST_PERIODS)
        except BayesMaintError as error:
            raise ModelError(str(error)) from None


@dataclass(frozen=True, eq=False)
class DriftPath:
    """A drift laid over one record, and over `future` periods more.

    Its clock is a system's age plus its offset, and the record runs on it from `start` to `end`.
    """

    drift: Drift
    offsets: np.ndarray
    start: float
    end: float
    by_calendar: bool = False
    future: int = 0
    key = PERIOD

    @classmethod
    def over(cls, drift: Drift, events: EventTable, offsets: np.ndarray | None) -> DriftPath:
        """Lay a drift over a history's time at risk; without offsets, by age."""
        own = np.zeros(events.systems) if offsets is None else offsets
        start, stop = (
            (x + own[events.system])[events.at_risk] for x in (events.start, events.stop)
        )
        return cls(drift, own, float(start.min()), float(stop.max()), offsets is not None)

    def extended(self, until: float) -> DriftPath:
        """Add periods up to a time on the clock."""
        ahead = np.clip((until - self.end) / (self.end - self.start), 0, _FARTHEST)
        return dataclasses.replace(self, future=math.ceil(ahead * self.drift.periods - 1e-9))

    def parameters(self) -> Iterator[Parameter]:
        """Give the drift's own, and a standard normal step for each period."""
        yield from self.drift._parameters("drift_")
        labels = [str(period + 1) for period in range(len(self.knots) + 1)]
        yield Parameter(DRIFT_STEP, STANDARD_NORMAL, None, {PERIOD: labels})

    @cached_property
    def knots(self) -> np.ndarray:
        """The times on the clock at which one period gives way to the next."""
        share = np.arange(1, self.drift.periods + self.future) / self.drift.periods
        return self.start + share * (self.end - self.start)

    @cached_property
    def ends(self) -> np.ndarray:
        """The time on the clock at which each period ends."""
        return np.append(self.knots, np.inf)

    def origin(self, system: np.ndarray, today: bool) -> Array:
        """Give the clock of a new system: when these were new, or else today."""
        return self.end * self.by_calendar if today else self.offsets[system]

    def lasting_level(self, draws: Draws, draw: Array, values: Values, system: Array) -> Array:
        """Give the level in the long run: the latest by the calendar, and by age the mean.

        A drift with age is not known to start again with a new system.
        """
        latest = self.drift.periods - 1
        return self.log_level(np, draws, draw, values, latest) if self.by_calendar else 0.0

    def log_level(self, xp: Any, draws: Draws, draw: Array, _: Values, period: Array) -> Array:
        """Give the log of the factor at these draws in these periods."""
        if self not in draws.derived:
            draws.derived[self] = self._log_levels(xp, draws.values)
        return by_draw(draws.derived[self], draw, period)

    def _log_levels(self, xp: Any, values: Values) -> Array:
        steps, level, levels = values[DRIFT_SD][..., None] * values[DRIFT_STEP], 0.0, []
        for index in range(len(self.knots) + 1):
            level = values[DRIFT_PERSISTENCE] * level + steps[..., index]
            levels.append(level)
        path = xp.stack(levels, axis=-1)
        seen = path[..., : self.drift.periods]
        if self.future and not isinstance(self.drift.sd, float):
            # With an estimated sd, the mean of a level to come would be infinite.
            path = xp.minimum(path, seen.max(axis=-1, keepdims=True) + math.log(_HIGHEST))
        return path - seen.mean(axis=-1, keepdims=True)

    def period_at(self, clock: Array, system: Array = None) -> Array:
        """Give the period of each time on the clock."""
        return np.searchsorted(self.knots, clock, side="right")

    def split(self, events: EventTable) -> EventTable:
        """End a row at each knot, and give each its period. The table may hold copies."""
        offsets = np.resize(self.offsets, events.systems)
        system = np.repeat(np.arange(events.systems), len(self.knots))
        events = events.split(system, (self.knots - offsets[:, None]).ravel())
        period = self.period_at(offsets[events.system] + events.start + events.length / 2)
        return dataclasses.replace(events, covariates={**events.covariates, PERIOD: period})
