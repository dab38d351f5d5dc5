"""Whether a column can be the systems' clock, judged by the dates and by the other systems."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bayes_maint.errors import HistoryError, counted
from bayes_maint.history.calendar import DAY
from bayes_maint.history.intake.candidates import is_constant_within, tells_when
from bayes_maint.history.intake.codes import IGNORE
from bayes_maint.history.intake.dates import LONGEST_MONTH, holds_dates, read_dates
from bayes_maint.history.intake.notes import Notes
from bayes_maint.history.intake.options import Options
from bayes_maint.history.intake.roles import Roles
from bayes_maint.history.intake.units import MICROSECONDS, UNITS
from bayes_maint.history.intake.vocabulary import HINTS, OWN_NAME, key, role_of
from bayes_maint.history.source import (
    ROWS_PER_SOURCE,
    Guess,
    OpenQuestion,
    Problem,
    column_flag,
    flag,
    refuse,
)

_FAR = 5.0
"""An extra digit multiplies by ten, and a busy season or a busy system by less than half that."""
_SHORTEST = 30 * DAY
"""One long trip can fill a few days, so a shorter step is allowed the use of this much time."""
_FEWEST = 3  # Steps or other systems, of which one wrong value does not move the median.


def checked_ages(
    roles: Roles,
    rows: pd.DataFrame,
    unit: str | None,
    options: Options,
    notes: Notes,
    *,
    gaps: bool,
) -> pd.Series:
    """Give the times of a log of ages, run on through any new meter; refuse what is no clock."""
    column = _date_column(roles, options)
    dates = None if column is None else _dates(column, roles, options, gaps=gaps)
    used = rows if gaps else rows[rows["event"] != IGNORE]
    if column is None or dates is None:
        if options.times == "meter":
            raise HistoryError(
                f"{roles.cells.source}: only dates can show where a meter was replaced. Name both "
                f"columns, with {column_flag('time')} and {column_flag('date')}."
            )
        if not (gaps or options.layout == "lives" or options.times == "periods"):
            _compare_systems(roles, used, notes)
        return rows["time"]
    timed = used[["system", "time"]].assign(date=dates[used.index]).dropna()
    if gaps:
        _require_gaps_in_order(timed, column.name, roles)
        return rows["time"]
    timed = timed.sort_values(["date", "time"])
    steps = timed.groupby("system")[["date", "time"]].diff()
    steps = steps.assign(system=timed["system"], age=timed["time"])
    _compare_with_dates(roles, steps, None if options.hours_per_day else unit, notes)
    if options.times != "meter":
        _require_rising(steps, column.name, roles, options, notes)
        return rows["time"]
    cause = "the reading has no date, so it may be of either meter"
    undated = used.index[dates[used.index].isna()]
    refuse(roles.cells.source, (Problem(row, cause, "Give it a date.") for row in undated))
    return rows["time"] + _lost_readings(roles, steps, notes).reindex(rows.index, fill_value=0.0)


def has_dates(roles: Roles, options: Options) -> bool:
    """Tell whether dates will settle what a log's times are."""
    if "date" in roles:
        return True
    return not _is_sure(roles, options) and _date_column(roles, options) is not None


def _date_column(roles: Roles, options: Options) -> pd.Series | None:
    """Find the events' dates, under a usual heading or, for a doubtful clock, under any."""
    if "date" in roles:
        return roles["date"] if roles.is_given("date") or holds_dates(roles["date"]) else None
    if "start" in roles or options.layout or options.times in ("gaps", "periods"):
        return None
    is_doubtful = roles.sureness["time"] > OWN_NAME or options.times == "meter"
    for column in roles.spare().values():
        if not (holds_dates(column) and tells_when(column)):
            continue
        role = (role_of(column.name, options) or ("",))[0]
        varies = "system" in roles and roles["system"].duplicated().any()
        varies = varies and not is_constant_within(column, roles["system"])
        is_likely = role in ("", "start") and (varies or re.search(HINTS["date"], key(column.name)))
        if role == "date" or (is_doubtful and is_likely):
            return column
    return None


def _dates(column: pd.Series, roles: Roles, options: Options, *, gaps: bool) -> pd.Series | None:
    try:
        return read_dates([column], roles.cells.source, options.day_order, Notes())[0]
    except OpenQuestion:
        # A clock that is not in doubt is not held up by dates that serve only to check it.
        if gaps or options.times == "meter" or not _is_sure(roles, options):
            raise
        return None


def _is_sure(roles: Roles, options: Options) -> bool:
    return roles.sureness["time"] <= OWN_NAME or options.times is not None


def _require_gaps_in_order(timed: pd.DataFrame, dates: str, roles: Roles) -> None:
    falls = timed.index[timed.groupby("system")["date"].diff() < 0]
    cause = "the date is before the one above, but gaps are added up in the order of the rows"
    way_out = f"Sort the rows, or read the dates with {column_flag('date', dates)}."
    guess = Guess("columns", dates, "date")
    refuse(roles.cells.source, [Problem(row, cause, way_out, guess) for row in falls[:1]])


def _require_rising(
    steps: pd.DataFrame, dates: str, roles: Roles, options: Options, notes: Notes
) -> None:
    """Refuse "hours" that are hours of labour or downtime, and a meter that was replaced."""
    heading = roles.heading("time")
    faults = steps["time"] < 0
    cause = f"{heading!r} has not risen since an earlier date, so it may not be the event's age"
    meter = f" If it is a meter that was replaced, use {flag('times', 'meter')}."
    if not (faults.any() or _is_sure(roles, options)):
        meter = ""
        # The hour or the day of a date may rise by chance in a short log.
        is_part = key(heading) in ("hour", "day") and steps["age"].max() <= LONGEST_MONTH
        if is_part or (key(heading) in UNITS and steps["time"].isna().all()):
            faults[:] = True
            cause = f"nothing shows that {heading!r} is the event's age"
        elif not (steps["time"] > 0).any():
            faults = steps["date"] > 0  # It describes the system, as its age in years does.
    for row in np.sort(steps.index[faults])[:1]:
        if roles.is_given("time") or options.times:
            notes.warn(
                "doubtful_clock",
                f"{_place(roles, row)}: {cause}. The events were put in its order.{meter}",
            )
            return
        way_out = f"To go by the dates, use {column_flag('date', dates)}."
        if meter:
            way_out += f"{meter} If the reading is wrong, correct it."
        else:
            way_out += f" If it is the age, use {column_flag('time', heading)}."
        # A meter is replaced now and then, while the length of a job falls as often as it rises.
        is_likely = _FEWEST * faults.sum() > steps["time"].count()
        guess = Guess("columns", dates, "date", is_likely)
        refuse(roles.cells.source, [Problem(row, cause, way_out, guess)])


def _usual_rates(steps: pd.DataFrame) -> tuple[pd.Series, float]:
    """Give each row its system's median use in a unit of time, if it has one, and the fleet's."""
    rates = (steps["time"] / steps["date"]).where((steps["time"] >= 0) & (steps["date"] > 0))
    own = rates.groupby(steps["system"])
    fleet = rates.median() if rates.count() else np.nan
    return own.transform("median").where(own.transform("count") >= _FEWEST), fleet


def _compare_with_dates(roles: Roles, steps: pd.DataFrame, unit: str | None, notes: Notes) -> None:
    own, fleet = _usual_rates(steps)
    usual = np.fmax(own, fleet) * np.maximum(steps["date"], _SHORTEST)
    is_fast = (steps["time"] > _FAR * usual) & (usual > 0)
    fault = "far faster than is usual in this log"
    if length := MICROSECONDS.get(unit or ""):
        # Either the dates or the ages may be rounded.
        outruns = steps["time"] * length > steps["date"] + max(DAY, length)
        if outruns.any() or length >= DAY:
            is_fast = outruns
            fault = "faster than the calendar"
    for row in np.sort(steps.index[is_fast])[:1]:
        others = f", as it does in {counted(is_fast.sum() - 1, 'other row')}"
        notes.warn(
            "doubtful_clock",
            f"{_place(roles, row)}: {roles.heading('time')!r} rises by {steps['time'][row]:,.12g} "
            f"in {counted(round(steps['date'][row] / DAY), 'day')}, {fault}"
            f"{others if is_fast.sum() > 1 else ''}. A wrong reading distorts every estimate, so "
            "check this one and the one before it.",
            readings=is_fast.sum(),
        )


def _compare_systems(roles: Roles, rows: pd.DataFrame, notes: Notes) -> None:
    times = rows["time"].dropna()
    if rows["system"].nunique() <= _FEWEST or times.empty:
        return
    row = times.idxmax()
    is_own = rows["system"][times.index] == rows["system"][row]
    next_greatest = times[~is_own | (times < times[row])].max()
    if times[row] > _FAR * next_greatest > 0:
        notes.warn(
            "doubtful_clock",
            f"{_place(roles, row)}: {roles.heading('time')!r} is {times[row]:,.12g}, and nowhere "
            f"else above {next_greatest:,.12g}. A wrong reading distorts every estimate, so check "
            "this one.",
            time=times[row],
        )


def _lost_readings(roles: Roles, steps: pd.DataFrame, notes: Notes) -> pd.Series:
    """Give what each row's earlier meters had run, of which the last stretch is estimated."""
    own, fleet = _usual_rates(steps)
    is_new = steps["time"] < 0
    lost = ((own.fillna(fleet) * steps["date"]).fillna(0) - steps["time"]).where(is_new, 0.0)
    for row in np.sort(steps.index[is_new])[:1]:
        notes.warn(
            "meter_replaced",
            f"{counted(is_new.sum(), 'meter')} taken as replaced, the first before "
            f"{_place(roles, row)}. The use between the last old reading and the first new one was "
            "estimated from the usual use in a day. If the old meter's final reading is known, add "
            "it to the later ones instead.",
            meters=is_new.sum(),
        )
    return lost.groupby(steps["system"]).cumsum()


def _place(roles: Roles, row: int) -> str:
    return f"{roles.cells.source}, row {int(row) % ROWS_PER_SOURCE}"
