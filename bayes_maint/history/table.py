"""The history: a checked, sorted event table."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.codes import AS_READ
from bayes_maint.display import Displayable
from bayes_maint.errors import counted
from bayes_maint.history.calendar import Calendar
from bayes_maint.history.event_table import (
    CORRECTIVE,
    COST,
    COUNT,
    DOWNTIME,
    RECORD,
    EventTable,
)
from bayes_maint.history.ties import TieRule
from bayes_maint.notices import Notice

UNTYPED_PM = "pm"
MODIFIED = "modified"
"""The event of a modification, and the reading that is 1 after it."""
VINTAGE = "vintage"
"""The time from a system's entry into service to the end of the log: its cohort."""
RECORDED_MARKS = (COUNT, COST, DOWNTIME)
"""The columns that a history's rows may have besides system, time and event."""
DETAIL = "detail:"
"""Begins the name of any other such column: a label of the repair, such as its crew."""
BLANK = "(blank)"


@dataclass(frozen=True)
class Premises:
    """What a history's rows cannot show, and its analysis must heed.

    Attributes
    ----------
    pm_on_condition : tuple of str
        The types of PM that were done on a warning sign, and not to a plan.
    true_ages : bool
        Whether age 0 is when the systems were new, and not merely when the log began.
    one_life : bool
        Whether a unit's first failure is its end.
    excludes_downtime : bool
        Whether ages run on while a system is down, and that time is not at risk.
    merge_window : float
        The time after a failure in which any other was merged with it, and which is not at risk.
    is_modified : bool
        Whether the reading `MODIFIED` marks a modification.
    knowledge, earlier : optional
        What a recipe gave for these arguments of `compare`.
    """

    pm_on_condition: tuple[str, ...] = ()
    true_ages: bool = True
    one_life: bool = False
    excludes_downtime: bool = False
    merge_window: float = 0.0
    is_modified: bool = False
    knowledge: Mapping[str, Any] | None = None
    earlier: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class History(Displayable):
    """Failures and preventive maintenance of one system or a fleet.

    Make one with `read_history`, `example_history` or `simulate`.

    Attributes
    ----------
    systems : tuple of str
        The systems' names, in natural order.
    pm_types : tuple of str
        The types of PM that occur; a PM with no type is ``"pm"``.
    notices : tuple of Notice
        What was assumed in reading the table.
    time_unit : str or None
        The unit of the times, if it is known.
    """

    systems: tuple[str, ...]
    pm_types: tuple[str, ...]
    notices: tuple[Notice, ...]
    time_unit: str | None
    _frame: pd.DataFrame
    _covariates: pd.DataFrame
    _events: EventTable
    _ties: TieRule
    _calendar: Calendar | None
    _downtime_unit: str | None
    _readings: pd.DataFrame
    _premises: Premises

    @property
    def n_failures(self) -> int:
        """The number of failures under observation. A stop is one, however many its parts."""
        return int(self._events.failures.sum())

    @property
    def n_pms(self) -> int:
        """The number of PMs."""
        return int((self._events.action > CORRECTIVE).sum())

    @property
    def watched_time(self) -> float:
        """The time at risk: operating time under observation, summed over the systems."""
        return float(self._events.length[self._events.at_risk].sum())

    @property
    def covariates(self) -> pd.DataFrame:
        """What is known of each system, by its name: floats, or text for a category."""
        return self._covariates.copy()

    @property
    def readings(self) -> pd.DataFrame:
        """The covariates that change: ``system``, the ``time`` from which they hold, and values."""
        table = self._readings
        return table.copy() if table.empty else table.rename_axis(["system", "time"]).reset_index()

    def to_frame(self, details: bool = False) -> pd.DataFrame:
        """Return the events as they were recorded.

        Parameters
        ----------
        details : bool, default False
            Whether to add what else is known of each event: its cost, its downtime, and labels
            such as the crew.

        Returns
        -------
        pandas.DataFrame
            The columns ``system``, ``time`` and ``event``, sorted by system and time. A stop has
            a row for each part, and a retirement is an ``end``. Where failures were counted by
            period, each period is a ``failure`` row at its end, with a ``count``.

        Examples
        --------
        >>> import bayes_maint as bm
        >>> history = bm.example_history("aircon_24")
        >>> history.to_frame().head(2)
          system  time    event
        0      1  50.0  failure
        1      1  94.0  failure
        """
        if details:
            return self._frame.rename(columns=lambda name: name.removeprefix(DETAIL))
        return self._frame.filter(["system", "time", "event", COUNT]).copy()

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, History)
            and self._frame.equals(other._frame)
            and self._events == other._events
            and self._readings.equals(other._readings)
            and set(self._covariates) == set(other._covariates)
            and all(x.equals(other._covariates[name]) for name, x in self._covariates.items())
        )

    def __hash__(self) -> int:
        return hash((self.systems, len(self._frame)))

    def _parts(self) -> list[object]:
        return [repr(self)[1:-1], self.to_frame(), *self.notices]

    def __repr__(self) -> str:
        return (
            f"<History: {counted(len(self.systems), 'system')}, "
            f"{counted(self.n_failures, 'failure')}, {counted(self.n_pms, 'PM')}>"
        )


def events_of(history: History) -> EventTable:
    """Give a history's event table."""
    return history._events


def calendar_of(history: History) -> Calendar | None:
    """Give the calendar of a dated log; None for a log of ages."""
    return history._calendar


def columns_of(history: History) -> pd.DataFrame:
    """Give the covariates and, for a dated log, `VINTAGE` unless a column has that name."""
    calendar = history._calendar
    columns = history.covariates
    if calendar is not None and VINTAGE not in columns:
        since = (calendar.offsets + history._events.ages).max() - calendar.offsets
        # The very newest are taken together, so that their logarithms are no outliers.
        columns[VINTAGE] = np.maximum(since, since.max() / 100)
    return columns


def readings_of(history: History) -> pd.DataFrame:
    """Give the covariates that change, by the system's name and the age from which they hold."""
    return history._readings


def details_of(history: History) -> pd.DataFrame:
    """Give the repairs' labels, by row of the event table."""
    names = [name for name in history._frame if name.startswith(DETAIL)]
    if not names:
        return pd.DataFrame()
    details = history._frame[names].reindex(history._events.marks[RECORD])
    return details.reset_index(drop=True).rename(columns=lambda name: name.removeprefix(DETAIL))


def downtime_unit_of(history: History) -> str | None:
    """Give the downtime's unit: the history's own if it could be converted, None if not stated."""
    return history._downtime_unit


def cautions_of(history: History) -> tuple[Notice, ...]:
    """Give those of the notices that may bias a result: the ones that reading warns of."""
    return tuple(notice for notice in history.notices if notice.code != AS_READ)


def pm_on_condition_of(history: History) -> tuple[str, ...]:
    """Give those of the history's types of PM that were done on a warning sign."""
    return tuple(name for name in history.pm_types if name in history._premises.pm_on_condition)


def has_true_ages(history: History) -> bool:
    """Tell whether age 0 is when every system was new, and not merely when the log began."""
    return history._premises.true_ages


def has_one_life(history: History) -> bool:
    """Tell whether the units are never repaired, so that each fails at most once."""
    return history._premises.one_life


def is_modified(history: History) -> bool:
    """Tell whether some systems were modified while they were observed."""
    return history._premises.is_modified


def premises_of(history: History) -> Premises:
    """Give all that the rows cannot show."""
    return history._premises


def ingredients_of(history: History) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Give the rows and the keyword arguments of which `assemble` makes this history again."""
    calendar = history._calendar
    return history._frame.copy(), {
        "covariates": history.covariates,
        "readings": history._readings,
        "time_unit": history.time_unit,
        "ties": history._ties,
        "retired": [history.systems[index] for index in np.flatnonzero(history._events.retired)],
        "origins": pd.Series(calendar.origins, history.systems) if calendar else None,
        "unit_length": calendar.unit_length if calendar else 1.0,
        "downtime_unit": history._downtime_unit,
        "premises": history._premises,
    }


def pm_event(pm_type: str) -> str:
    """Spell a type of PM as it stands in the event column."""
    return "pm" if pm_type == UNTYPED_PM else f"pm:{pm_type}"


def pm_type_name(name: object) -> str:
    """Spell a type of PM as a history does."""
    return " ".join(str(name).lower().split())


def natural_order(name: str) -> tuple[list[str | int], str]:
    """Give the key that sorts pump 2 before pump 10."""
    parts = re.split(r"([0-9]{1,30})", name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name
