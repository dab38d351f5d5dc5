"""The practices that advice considers, in families from the simplest to follow to the hardest."""

from __future__ import annotations

import abc
import itertools
import math
from dataclasses import dataclass

import numpy as np

from bayes_maint.history.event_table import ROUNDING
from bayes_maint.policies.present import FAILURES, LIFE, STEP, VIRTUAL_AGE, Present

_SHORTEST_LIFE = 0.1  # Of the mean gap, or of the oldest age: no dearer failure makes less pay.
_MOST_LIVES = 10  # Steps down from the longest life; beyond that the grid gets coarser.
_MOST_PAIRED = 3  # Types of PM, the commonest. The pairs' work grows with the square of this.


@dataclass(frozen=True)
class Detail:
    """How fine the grids are.

    Attributes
    ----------
    alone, paired, among_many : tuple of float
        The powers of `STEP` by which an interval is multiplied, where one type of PM changes, or
        two do.
    points : int
        In each `STEP` of a life, a limit, or the interval of a new PM.
    most_stops : int
        The most PMs of one type in a horizon, unless today's are nearly as many. Each takes time.
    """

    alone: tuple[float, ...]
    paired: tuple[float, ...]
    among_many: tuple[float, ...]
    points: int
    most_stops: int


# Points 11 % apart miss a least cost by under 0.5 %. Far from today, a later step mends the rest.
SIMULATED = Detail(
    alone=(*np.arange(4, -9, -1) / 4, -2.5, -3, -3.75, -4.5),
    paired=(1, 0.5, -0.5, -1, -1.5, -2, -3),
    among_many=(1, -1),
    points=4,
    most_stops=400,
)
EXACT = Detail(
    alone=(*np.arange(20, -121, -1) / 20,),
    paired=(*np.arange(4, -17, -1) / 4,),
    among_many=(1, -1, -2),
    points=40,
    most_stops=2000,
)


@dataclass(frozen=True)
class Runs:
    """Practices, as the simulations that price them.

    Attributes
    ----------
    settings : ndarray
        By run and entry.
    lives : ndarray or None
        By run and column, the ages of replacement that one run prices; the first is today's.
        None where a replacement depends on the failures, so that each life needs its own run.
    """

    settings: np.ndarray
    lives: np.ndarray | None = None

    @property
    def columns(self) -> int:
        """The number of practices that each run prices."""
        return 1 if self.lives is None else self.lives.shape[1]

    def options(self) -> np.ndarray:
        """Give the settings of each practice, by run and then column."""
        found = self.settings.repeat(self.columns, axis=0)
        if self.lives is not None:
            found[:, LIFE] = self.lives.ravel()
        return found


@dataclass(frozen=True)
class Family(abc.ABC):
    """Practices of one kind, near the present one."""

    present: Present
    detail: Detail

    @abc.abstractmethod
    def settings(self) -> list[np.ndarray]:
        """Give the settings of each run."""

    def runs(self) -> Runs | None:
        """Give its runs; None if the present practice leaves it nothing to try."""
        settings = np.array(self.settings())
        if not len(settings):
            return None
        if np.isfinite(settings[:, [FAILURES, VIRTUAL_AGE]]).any():
            return Runs(settings)
        lives = self._lives()
        if self.present.basis.horizon:
            others = np.tile(lives, (len(settings), 1))
        else:
            others = in_place_of_a_pm(lives, self._longest_interval(settings)[:, None])
            others = np.where(others > self.present.longest(LIFE), lives, others)
        return Runs(settings, np.column_stack([settings[:, LIFE], others]))

    def _changed(self, changes: dict[int, float]) -> np.ndarray:
        settings = self.present.settings.copy()
        settings[list(changes)] = list(changes.values())
        return settings

    def _grid(self, low: float, high: float) -> np.ndarray:
        steps = min(math.log(high / low, STEP), _MOST_LIVES)
        return _round(np.geomspace(low, high, max(math.ceil(steps * self.detail.points), 0) + 1))

    def _shortest(self) -> float:
        return _SHORTEST_LIFE * min(self.present.mean_gap, self.present.span)

    def _lives(self) -> np.ndarray:
        present = self.present
        if LIFE in present.fixed:
            return np.zeros(0)
        longest = present.longest(LIFE)
        lives = self._grid(min(self._shortest(), longest / STEP**2), longest)
        if horizon := present.basis.horizon:
            # The last life before a horizon should be a whole one too.
            return horizon / np.unique(np.ceil(horizon / lives).clip(2))[::-1]
        return lives

    def _longest_interval(self, settings: np.ndarray) -> np.ndarray:
        intervals = settings[:, self.present.intervals]
        return np.where(intervals <= self.present.span, intervals, 0.0).max(axis=1, initial=0.0)

    def _free_intervals(self) -> list[int]:
        return [entry for entry in self.present.intervals if entry not in self.present.fixed]


class Timetables(Family):
    """Other intervals for one or two types of PM, and other lives. The first run is today's."""

    def settings(self) -> list[np.ndarray]:
        """Give the settings of each run."""
        free = self._free_intervals()
        changes: list[dict[int, float]] = [{}]
        changes += [{entry: x} for entry in free for x in self._values(entry, self.detail.alone)]
        paired = [entry for entry in free if self.present.has_timetable(entry)][-_MOST_PAIRED:]
        powers = self.detail.paired if len(paired) == 2 else self.detail.among_many
        for pair in itertools.combinations(paired, 2):
            values = itertools.product(*(self._values(entry, powers) for entry in pair))
            changes += [dict(zip(pair, x, strict=True)) for x in values]
        if np.isfinite(self.present.settings[[FAILURES, VIRTUAL_AGE]]).any():
            changes += [{LIFE: life} for life in self._lives()]
        return [self._changed(own) for own in changes]

    def _values(self, entry: int, powers: tuple[float, ...]) -> list[float]:
        present = self.present
        today = self.present.settings[entry]
        shortest = present.horizon / self.detail.most_stops
        if present.has_timetable(entry):
            values = _round(today * STEP ** np.array([x for x in powers if x]))
            longest = max(present.longest(entry), today)
            values = values[(values <= longest) & (values >= min(shortest, today / STEP**1.1))]
        else:
            values = self._grid(max(self._shortest(), shortest), present.span)
        return [*values, math.inf] if today < math.inf and present.may_drop(entry) else [*values]


class ReplacementLimits(Family):
    """Replacement when the virtual age reaches a limit."""

    def settings(self) -> list[np.ndarray]:
        """Give the settings of each run."""
        if VIRTUAL_AGE in self.present.fixed:
            return []
        limits = self._grid(self._shortest(), min(self.present.span, self.present.mean_gap * 10))
        return [self._changed({VIRTUAL_AGE: limit}) for limit in limits]


class PmLimits(Family):
    """One type of PM when the virtual age reaches a limit, or at the latest a step past today."""

    def settings(self) -> list[np.ndarray]:
        """Give the settings of each run."""
        present = self.present
        found = []
        for entry in self._free_intervals():
            if present.limit_of(entry) in present.fixed:
                continue
            today = present.settings[entry]
            usual = min(today, present.span, present.mean_gap)
            latest = today if present.is_sporadic(entry) else max(present.longest(entry), today)
            low = max(usual / STEP**3, present.horizon / self.detail.most_stops)
            for limit in self._grid(low, max(low, min(usual * STEP**3, present.span))):
                changes = {entry: float(_round(latest)), present.limit_of(entry): limit}
                found.append(self._changed(changes))
        return found


def in_place_of_a_pm(lives: np.ndarray, interval: np.ndarray) -> np.ndarray:
    """Move lives to the nearest PM, since a PM shortly before a replacement would be wasted."""
    has_pm = (interval > 0) & (lives > interval)
    return np.where(has_pm, np.round(lives / np.where(has_pm, interval, 1.0)) * interval, lives)


@np.errstate(all="ignore")
def _round(times: np.ndarray | float) -> np.ndarray:
    """Round down to the three digits that are shown, so that what is priced is what is said."""
    unit = 10 ** (np.floor(np.log10(times)) - 2)
    cut = np.where(np.isfinite(times), np.floor(times / unit * (1 + ROUNDING)) * unit, times)
    return np.vectorize(lambda x: float(f"{x:.3g}"), otypes=[float])(cut)
