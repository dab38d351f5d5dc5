"""Reading calendar dates, as microseconds since 1970: floats hold those exactly."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from dateutil import parser  # type: ignore[import-untyped]

from bayes_maint.history.calendar import DAY
from bayes_maint.history.intake.cells import TEXT, each_distinct, label, labels
from bayes_maint.history.intake.notes import Notes
from bayes_maint.history.source import Guess, Problem, flag, refuse

LONGEST_MONTH = 31
_EPOCH = datetime.datetime(1970, 1, 1)
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_NUMERIC = re.compile(r"([0-9]{1,4})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{1,2})\.?")
_COMPACT = re.compile(r"((?:19|20)[0-9]{2})([0-9]{2})([0-9]{2})")
_MONTH = re.compile(r"(?i)(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)")
_CLOCK = re.compile(
    r"(?i)([0-9]{1,2}):([0-5][0-9])(?::([0-5][0-9](?:[.,][0-9]+)?))? ?(?:([ap])\.?m\.?)?"
    r" ?(?:z|utc|gmt)?(?:([+-])([0-9]{2}):?([0-9]{2})?)?"
)
_DAY_THEN_CLOCK = r"^(.*?),?[ T]([0-9]{1,2}:.*)$"
_SAMPLE = 200  # Cells to guess a format from; every cell is then held to it.
_PARTIAL = re.compile(r"((?:1[89]|20)[0-9]{2})(?:[-/](0?[1-9]|1[0-2]))?")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_YEAR = "(?P<year>(?:19|20)[0-9]{2})"
_PERIODS = (
    _YEAR,
    _YEAR + "(?:[-/.]| ?m)?(?P<month>0[1-9]|1[0-2])",
    _YEAR + "(?:[-/.]| ?m)(?P<month>[1-9]|[a-z]{3,9})",
    "(?P<month>0?[1-9]|1[0-2]|[a-z]{3,9})[-/., ]+" + _YEAR,
    "(?P<month>[a-z]{3,9})[-' ]+(?P<year>[0-9]{2})",
    _YEAR + "[-/ ]?q(?P<quarter>[1-4])",
    "q(?P<quarter>[1-4])[-/ ]?" + _YEAR,
)
_MIDNIGHT = r"(?i)(?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?am) ?(?:z|utc|gmt|[+-][0-9:]+)?|"
_DAY_NUMBER = re.compile(r"[1-7][0-9]{4}(?:[.,][0-9]+)?")
"""A spreadsheet's day numbers from 1927 to 2119, which no year can be taken for."""
_RECENT = ("2000", "2039")
"""Their day numbers span a factor of only 1.4, and a fleet's ages seldom all lie so close."""
_DAY_ZERO = datetime.datetime(1899, 12, 30)
_LAST_SHORT_YEAR = 68
"""POSIX's rule, which holds whatever today's date: 68 is 2068, and 69 is 1969."""


class _Years(parser.parserinfo):
    def convertyear(self, year: int, century_specified: bool = False) -> int:
        if century_specified or year >= 100:
            return year
        return year + (2000 if year <= _LAST_SHORT_YEAR else 1900)


_PARSER = parser.parser(_Years())


def holds_dates(column: pd.Series) -> bool:
    """Tell whether most of a column's cells are written as dates, and could not be numbers."""
    if column.dtype.kind in "Miufb":
        return column.dtype.kind == "M"
    filled = column.dropna()
    sample = labels(filled[filled != ""].head(_SAMPLE))
    return _mostly([bool(_NUMERIC.match(cell) or _MONTH.search(cell)) for cell in sample])


def may_be_compact_dates(column: pd.Series) -> bool:
    """Tell whether a column's numbers could all be dates such as 20240331."""
    sample = [cell for cell in labels(column.head(_SAMPLE)) if cell]
    return bool(sample) and all(_COMPACT.fullmatch(c) and _day(c, "ymd") > 0 for c in sample)


def completed(column: pd.Series, *, to_end: bool = False) -> pd.Series:
    """Turn each bare year, or year and month, into its first day or its last."""

    def complete(cell: object) -> object:
        if not (match := _PARTIAL.fullmatch(label(cell))):
            return cell
        period = pd.Period(f"{match[1]}-{match[2]}", "M") if match[2] else pd.Period(match[1], "Y")
        return period.asfreq("D", "end" if to_end else "start").strftime("%Y-%m-%d")

    return (
        column
        if column.dtype.kind == "M"
        else each_distinct(column, complete, "").rename(column.name)
    )


def month_number(text: str) -> int | None:
    """Read a month's number or its English name."""
    if text.isascii() and text.isdigit():
        return int(text) if 1 <= int(text) <= 12 else None
    names = _MONTHS.split()
    return names.index(text[:3].lower()) + 1 if text[:3].lower() in names else None


def full_year(text: str) -> str:
    """Give a year of two digits its century."""
    return str(_Years().convertyear(int(text))) if re.fullmatch("[0-9]{2}", text) else text


def named_period(text: str) -> tuple[str, int] | None:
    """Give the first day and the months of a period with a name, such as 2024-03 or Q1 2024."""
    for pattern in _PERIODS:
        if match := re.fullmatch(pattern, text.lower()):
            parts = match.groupdict()
            if "quarter" in parts:
                month = 3 * int(parts["quarter"]) - 2
                length = 3
            elif "month" in parts:
                month = month_number(parts["month"]) or 0
                length = 1
            else:
                month = 1
                length = 12
            return (f"{full_year(parts['year'])}-{month:02}-01", length) if month else None
    return None


def holds_periods(column: pd.Series) -> bool:
    """Tell whether most of a column's cells name a month, a quarter or a year."""
    return _mostly([bool(named_period(cell)) for cell in labels(column.head(_SAMPLE)) if cell])


def may_be_day_numbers(column: pd.Series) -> bool:
    """Tell whether a column's numbers could all be a spreadsheet's dates of recent decades."""
    days = [from_day_number(cell) or "" for cell in labels(column.head(_SAMPLE)) if cell]
    return len(set(days)) > 1 and all(_RECENT[0] <= day[:4] <= _RECENT[1] for day in days)


def from_day_number(cell: object) -> str | None:
    """Write a spreadsheet's day number as a date, to the second; None if it is none."""
    if not _DAY_NUMBER.fullmatch(text := label(cell)):
        return None
    seconds = round(float(text.replace(",", ".")) * DAY / 1e6)
    return (_DAY_ZERO + datetime.timedelta(seconds=seconds)).isoformat(" ")


def bare_days(column: pd.Series) -> pd.Series | None:
    """Give dates without the midnight that programs add; None if they have times of day."""
    day, clock = _day_and_clock(column)
    return day.astype(object) if clock.str.fullmatch(_MIDNIGHT).all() else None


def time_of_day(column: pd.Series) -> pd.Series:
    """Read times of day, as microseconds since midnight."""
    return each_distinct(column, lambda cell: _clock(label(cell)) if cell != "" else np.nan, np.nan)


def holds_clock_times(column: pd.Series) -> bool:
    """Tell whether most of a column's cells are times of day."""
    sample = labels(column.head(_SAMPLE))
    return _mostly([bool(_CLOCK.fullmatch(cell)) for cell in sample if cell])


def _mostly(marks: list[bool]) -> bool:
    return 2 * sum(marks) > len(marks)


def read_dates(
    columns: Sequence[pd.Series], source: str, order: str | None, notes: Notes
) -> list[pd.Series]:
    """Read the date columns of one table in one order of day and month; NaN marks a bad cell."""
    parts = [_day_and_clock(column) for column in columns]
    days = pd.concat([day.drop_duplicates() for day, _ in parts])
    order = order or _find_order(days, source, notes)
    if any(clock.str.contains("[-+zZuUgG]").any() for _, clock in parts):
        notes.tell(f"{source}: times with a zone were put in UTC, and any without taken as UTC.")
    return [
        each_distinct(day, lambda text: _day(text, order), np.nan)
        + each_distinct(clock, _clock, np.nan)
        for day, clock in parts
    ]


def read_date(value: object, order: str | None) -> float:
    """Read one date; NaN if it is none, or depends on an order that is not given."""
    day, clock = (part.iloc[0] for part in _day_and_clock(pd.Series([value], dtype=object)))
    orders = [order] if order else ["dmy", "mdy"]
    readings = {found for each in orders if not np.isnan(found := _day(day, each))}
    return readings.pop() + _clock(clock) if len(readings) == 1 else np.nan


def date_text(moment: float) -> str:
    """Write a date, with its time of day if it has one."""
    text = (_EPOCH + datetime.timedelta(microseconds=moment)).isoformat(" ", "seconds")
    return text.removesuffix(" 00:00:00")


def _day_and_clock(column: pd.Series) -> tuple[pd.Series, pd.Series]:
    is_text = isinstance(column.dtype, pd.StringDtype) or column.dtype.kind == "M"
    text = (column if is_text else labels(column)).astype(TEXT).fillna("")
    text = text.str.replace("[\\s\u00a0\u202f\u200b]+", " ", regex=True).str.strip()
    day = text.str.replace(_DAY_THEN_CLOCK, r"\1", regex=True)
    return day, text.str.replace(_DAY_THEN_CLOCK, r"\2", regex=True).mask(day == text, "")


def _find_order(days: pd.Series, source: str, notes: Notes) -> str:
    unsure = days[[bool((m := _NUMERIC.fullmatch(day)) and len(m[1]) < 3) for day in days]]
    if unsure.empty:
        return "dmy"
    readings = pd.DataFrame({order: [_day(day, order) for day in unsure] for order in _ORDERS})
    readings = readings.loc[:, readings.count() == readings.count().max()]
    spans = readings.max() - readings.min()
    # Nearly any date with a two-digit year could be year first, but that scatters a log's dates.
    if "ymd" in readings and spans["ymd"] > spans.min():
        readings = readings.drop(columns="ymd")
    # Nobody who writes dates with points puts the month first.
    if {"dmy", "mdy"} <= set(readings) and all("." in day for day in unsure):
        readings = readings.drop(columns="mdy")
    for index in np.flatnonzero(readings.nunique(axis=1) > 1)[:1]:
        meanings = " or ".join(map(date_text, readings.iloc[index].dropna().unique()))
        way_out = " or ".join(flag("date_order", order) for order in readings)
        cause = f"the date {unsure.iloc[index]!r} may be {meanings}"
        way_out = f"Say whether the day or the month comes first: {way_out}."
        refuse(
            source,
            [
                Problem(
                    unsure.index[index], cause, way_out, Guess("date_order", readings.columns[0])
                )
            ],
        )
    order = readings.columns[0]
    # Dates such as 01/01/2024 read alike either way, and say nothing of other dates.
    notes.date_order = order if readings.shape[1] == 1 else None
    notes.tell(f"{source}: dates such as {unsure.iloc[0]!r} were read {_ORDERS[order]}.")
    return order


def _day(text: str, order: str) -> float:
    try:
        if match := _COMPACT.fullmatch(text):
            day = datetime.datetime(int(match[1]), int(match[2]), int(match[3]))
        elif match := _NUMERIC.fullmatch(text):
            day = _numeric_day(match, "ymd" if len(match[1]) == 4 else order)
        elif _MONTH.search(text):
            # The parser fills what is missing from the default, so two defaults show a gap.
            (day,) = {
                _PARSER.parse(text, default=default, dayfirst=True, yearfirst=order == "ymd")
                for default in (_EPOCH, datetime.datetime(1972, 3, 2))
            }
        else:
            return np.nan
        return (day - _EPOCH) / datetime.timedelta(microseconds=1)
    except (ValueError, OverflowError, TypeError):
        return np.nan


def _numeric_day(match: re.Match[str], order: str) -> datetime.datetime:
    part = dict(zip(order, match.group(1, 3, 4), strict=True))
    year = "%Y" if len(part["y"]) == 4 else "%y"
    return datetime.datetime.strptime(f"{part['y']} {part['m']} {part['d']}", f"{year} %m %d")


def _clock(text: str) -> float:
    if not text:
        return 0.0
    match = _CLOCK.fullmatch(text)
    if not match or int(match[1]) > (12 if match[4] else 24):
        return np.nan
    hour, minute, second, half, sign, zone_hours, zone_minutes = match.groups("0")
    hours = int(hour) % 12 + 12 * (half in "pP") if match[4] else int(hour)
    zone = (60 * int(zone_hours) + int(zone_minutes)) * (-1 if sign == "-" else 1)
    minutes = 60 * hours + int(minute) - zone
    return minutes * (DAY / 1440) + round(1e6 * float(second.replace(",", ".")))
