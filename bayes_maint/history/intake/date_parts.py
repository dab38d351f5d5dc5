"""Making whole dates of those that come in parts or as day numbers, before any role is given."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from bayes_maint.history.calendar import DAY
from bayes_maint.history.intake import dates
from bayes_maint.history.intake.cells import SAMPLE, Cells, each_distinct, label, labels
from bayes_maint.history.intake.notes import Notes, quoted
from bayes_maint.history.intake.options import Options
from bayes_maint.history.intake.vocabulary import GIVEN, POSSIBLE, key, role_of, roles_of

_PART = re.compile("(.*?)(year|quarter|month|day|hour|minute)(?:of(?:the)?(?:month|day)|of)?(.*)")
_SHORT_NAMES = {"yr": "year", "yyyy": "year", "mo": "month", "mon": "month", "dd": "day"}
_VALUES = {
    "year": "(?:1[89]|20)?[0-9]{2}",
    "quarter": "[Qq]?[1-4]",
    "month": "0?[1-9]|1[0-2]|[A-Za-z]{3,9}",
    "day": "0?[1-9]|[12][0-9]|3[01]",
    "hour": "[01]?[0-9]|2[0-4]",
    "minute": "[0-5]?[0-9]",
}
_DATE_OR_TIME = "timeofday|time|date|day|fecha|hora|datum|uhrzeit|zeit|heure"
_DATED_ROLES = ("date", "start", "stop", "restored", "in_service", "as_of", "retired")
_NO_ROLE = ("", POSSIBLE + 1)


def with_whole_dates(cells: Cells, options: Options, notes: Notes) -> Cells:
    """Join years, months, days and times of day. The parts stay, for `where` to choose by."""
    if options.date_order == "serial":
        cells = _from_day_numbers(cells, options, notes)
    contexts: dict[str, dict[str, int]] = defaultdict(dict)
    for index, heading in enumerate(cells.table.columns):
        name = _SHORT_NAMES.get(key(heading), key(heading))
        if (match := _PART.fullmatch(name)) and _holds(match[2], cells, index):
            contexts[match[1] + match[3]][match[2]] = index
    for context, parts in contexts.items():
        cells = _from_parts(cells, context, parts, options, notes)
    return _with_times_of_day(cells, options, notes)


def _from_day_numbers(cells: Cells, options: Options, notes: Notes) -> Cells:
    roles = [role for role, _ in _roles(cells, options)]
    for index, role in enumerate(roles):
        column = cells.table.iloc[:, index]
        if role not in _DATED_ROLES and (role != "time" or {"date", "start"} & set(roles)):
            continue
        found = each_distinct(column, dates.from_day_number, None)
        if found.notna().any():
            notes.tell(
                f"{cells.source}: {column.name!r} was read as a spreadsheet's day numbers, so "
                f"{label(column[found.first_valid_index()])} is {found.dropna().iloc[0][:10]}."
            )
            cells = _with_column(cells, index, found.where(found.notna(), labels(column)))
    return cells


def _holds(part: str, cells: Cells, index: int) -> bool:
    sample = labels(cells.table.iloc[:SAMPLE, index])
    return 2 * sample.str.fullmatch(_VALUES[part]).sum() > (sample != "").sum()


def _from_parts(
    cells: Cells, context: str, parts: dict[str, int], options: Options, notes: Notes
) -> Cells:
    """Join the columns that share a context, as "Failure year" and "Failure month" do."""
    roles = _roles(cells, options)
    given = {index: roles[index][0] for index in parts.values() if roles[index][1] == GIVEN}
    # A month without a day is a period, and only a table of counts has those.
    is_period = {"month", "quarter"} & set(parts) and any(role == "count" for role, _ in roles)
    is_date = {"month", "day"} <= set(parts)
    if "year" not in parts or not (is_date or is_period) or set(given.values()) - {*_DATED_ROLES}:
        return cells
    table = cells.table
    joined = _joined({part: labels(table.iloc[:, index]) for part, index in parts.items()})
    names = [table.columns[index] for index in parts.values()]
    heading = f"{context} date".strip()
    role = (role_of(heading, options) or ("date",))[0]
    if not given and any(other == role for other, _ in roles):
        notes.tell(f"{cells.source}: passed over {quoted(names)}, since a column has whole dates.")
        return replace(cells, date_parts=cells.date_parts | {*names})
    notes.tell(f"{cells.source}: joined {quoted(names)} into one date.")
    if given:
        index = next(iter(given))
        return _with_column(cells, index, joined, {*names} - {table.columns[index]})
    table = pd.concat([table, joined.rename(heading)], axis=1)
    return replace(cells, table=table, date_parts=cells.date_parts | {*names})


def _joined(text: dict[str, pd.Series]) -> pd.Series:
    year = each_distinct(text["year"], dates.full_year, "")
    if "month" not in text:
        return year + "-Q" + text["quarter"].str.lstrip("Qq")
    joined = (
        year + "-" + each_distinct(text["month"], lambda x: str(dates.month_number(x) or x), "")
    )
    if "day" in text:
        joined += "-" + text["day"]
    if "day" in text and "hour" in text:
        minute = text["minute"].str.zfill(2) if "minute" in text else "00"
        joined += (" " + text["hour"] + ":" + minute).mask(text["hour"] == "", "")
    return joined.mask(joined == "--", "")


def _with_times_of_day(cells: Cells, options: Options, notes: Notes) -> Cells:
    columns = [column for _, column in cells.table.items()]
    clocks = [index for index, column in enumerate(columns) if dates.holds_clock_times(column)]
    if not clocks:
        return cells
    roles = _roles(cells, options)
    days = [i for i, x in enumerate(columns) if roles[i][0] == "date" or dates.holds_dates(x)]
    days = sorted(set(days) - set(clocks), key=lambda index: roles[index][1])
    main = [index for index in days if roles[index][0] == "date"][:1]
    begun: pd.Series | None = None
    for index in sorted(clocks, key=lambda index: roles[index][0] in ("stop", "restored")):
        clock = columns[index]
        role, sureness = roles[index]
        if sureness == GIVEN and role not in ("time", *_DATED_ROLES):
            continue
        own = [i for i in days if _subject(columns[i].name) == _subject(clock.name)]
        if role in ("time", "date", "start") or not _subject(clock.name):
            own = own or main
        if own and own[0] in days and columns[own[0]].name != clock.name:
            days.remove(own[0])
            cells = _with_clock(cells, own[0], clock, notes)
            begun = clock if own[0] in main else begun
        elif role in ("stop", "restored") and begun is not None:
            finish = _same_or_next_day(columns[main[0]], begun, clock, cells.source, options)
            cells = _with_column(cells, index, finish)
    return cells


def _subject(heading: str) -> str:
    """Give what "Start date" and "Start time" have in common."""
    return re.sub(_DATE_OR_TIME, "", key(heading))


def _with_clock(cells: Cells, index: int, clock: pd.Series, notes: Notes) -> Cells:
    column = cells.table.iloc[:, index]
    if (days := dates.bare_days(column)) is None:
        notes.tell(f"{cells.source}: passed over {clock.name!r}, as {column.name!r} has its own.")
        return replace(cells, date_parts=cells.date_parts | {clock.name})
    notes.tell(f"{cells.source}: read {clock.name!r} as the time of day of {column.name!r}.")
    return _with_column(cells, index, (days + " " + labels(clock)).str.strip(), [clock.name])


def _same_or_next_day(
    column: pd.Series, begun: pd.Series, clock: pd.Series, source: str, options: Options
) -> pd.Series:
    """Date the times at which rows end, where one date serves the whole row."""
    (days,) = dates.read_dates([column], source, options.day_order, Notes())
    finish = dates.time_of_day(clock)
    moments = days // DAY * DAY + finish + DAY * (finish < dates.time_of_day(begun))
    return each_distinct(moments, dates.date_text, "").where(moments.notna(), labels(clock))


def _roles(cells: Cells, options: Options) -> list[tuple[str, int]]:
    return [found or _NO_ROLE for found in roles_of(cells.table.columns, options)]


def _with_column(cells: Cells, index: int, values: pd.Series, parts: Iterable[str] = ()) -> Cells:
    table = cells.table.copy(deep=False)
    table.isetitem(index, values)
    return replace(cells, table=table, date_parts=cells.date_parts | {*parts})
