"""One log, read cell by cell into rows of system, time and event."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pandas as pd

from bayes_maint.errors import HistoryError, counted
from bayes_maint.history.intake import codes, counts
from bayes_maint.history.intake.cells import TEXT, Cells, error_problems, is_blank, labels
from bayes_maint.history.intake.clocks import checked_ages, has_dates
from bayes_maint.history.intake.filters import kept_rows
from bayes_maint.history.intake.marks import read_marks, read_outages
from bayes_maint.history.intake.notes import Notes
from bayes_maint.history.intake.options import Options
from bayes_maint.history.intake.questions import (
    require_no_lost_units,
    require_one_record,
    require_settled,
)
from bayes_maint.history.intake.roles import Roles, log_roles
from bayes_maint.history.intake.timestamps import read_timestamps
from bayes_maint.history.intake.units import length_of
from bayes_maint.history.intake.vocabulary import called, key, times_in
from bayes_maint.history.source import Guess, Problem, column_flag, flag, refuse


@dataclass(frozen=True)
class Log:
    """A log whose cells have been read. Bad cells are NaN or blank, and have a problem each.

    ``rows`` has ``system``, ``time`` and ``event``, and where the table has them ``start``,
    ``restored``, ``count``, ``units``, ``component``,
    ``group``, the marks and the dates of service. A retirement is an
    end row with ``retires`` set, and ``repeats`` marks a row that is exactly like an earlier one.
    ``excluded`` names the systems that `where` leaves out.
    """

    roles: Roles
    rows: pd.DataFrame
    problems: list[Problem]
    dated: bool
    gaps: bool
    periods: bool
    unit: str | None
    downtime_unit: str | None
    excluded: set[str]


def read_log(
    cells: Cells, kind: str, unit: str | None, by: str | None, options: Options, notes: Notes
) -> Log:
    """Read a log, whose rows are all of one `kind` of event unless a column says otherwise."""
    roles = log_roles(cells, options, notes)
    is_lives = options.layout == "lives"
    if is_lives and "system" not in roles:
        numbers = pd.Series(range(1, len(cells.table) + 1), cells.table.index, name="system")
        roles.cells = replace(cells, table=pd.concat([cells.table, numbers], axis=1))
        roles.give("system", cells.table.shape[1])
        notes.tell("Each row is a system, and they are numbered from 1.")
    kept, excluded = _filter(roles, kind, options, notes)
    cells = roles.cells
    dated = "time" not in roles
    is_survivor = _take_off_plus_signs(roles, notes)
    require_settled(roles, options, by)
    months = counts.date_named_periods(roles) if dated and kind == "failure" else None
    rows, unit, problems = read_timestamps(roles, unit, options, notes, dated=dated)
    if dated and kind == "failure":
        edges = counts.dated_periods(roles, rows["time"], months, options, notes)
        if edges is not None:
            rows[["start", "time"]] = edges
            options = replace(options, times="periods")
    rows["system"] = _systems(roles, problems, notes)
    rows["event"] = _events(roles, kind, problems, options, notes)
    rows["event"] = _with_survivors(rows["event"], is_survivor, roles, problems)
    rows["event"] = rows["event"].where(kept, codes.IGNORE)
    rows["event"] = _by_layout(rows, roles, options)
    for role in {"system", "component", "pm_type"} & set(roles.indices):
        problems += error_problems(roles[role])
    periods = options.times == "periods" and kind == "failure"
    if periods:
        rows["count"] = counts.read_period_counts(roles, rows, problems, options, notes)
    elif "count" in roles:
        rows[["count", "units"]] = counts.read_counts(roles, rows, problems, options)
        if "start" in roles and not is_lives:
            notes.warn(
                "counts_or_times",
                "Each row's failures were put at its stop. If they were counted over the period, "
                f"at unknown times, that biases every estimate: use {flag('times', 'periods')}.",
            )
    require_one_record(roles, rows)
    require_no_lost_units(roles, rows, options)
    rows["retires"] = rows["event"] == codes.RETIRED
    rows["event"] = rows["event"].mask(rows["retires"], "end")
    own_unit = unit or ("days" if dated else None)
    downtime_unit = read_marks(roles, rows, own_unit, options, notes)
    if "restored" in roles:
        length = length_of(str(own_unit), cells.source, options.hours_per_day) if dated else 1.0
        problems += read_outages(rows, length)
        downtime_unit = own_unit
    if "component" in roles:
        rows["component"] = labels(roles["component"])
    for index in called(cells.table.columns, by) if by is not None else ():
        rows["group"] = labels(cells.table.iloc[:, index])
    gaps = _are_gaps(roles, rows, options, notes)
    if not dated:
        rows["time"] = checked_ages(roles, rows, unit, options, notes, gaps=gaps)
        roles.drop("date")
    elif options.times == "meter":
        raise HistoryError(
            f"{cells.source}: the log goes by its dates, so no meter is read. Name the meter's "
            f"column with {column_flag('time')}, or leave out --times (times=)."
        )
    ignored = set(rows.index[rows["event"] == codes.IGNORE])
    if not gaps and ("start" not in rows or is_lives):
        problems = [problem for problem in problems if problem.row not in ignored]
    problems = [problem for problem in problems if not (problem.guess and problem.row in ignored)]
    if gaps and options.duplicates == "drop":
        raise HistoryError(
            f"{cells.source}: equal gaps are not duplicates. Leave out --duplicates (duplicates=)."
        )
    rows["repeats"] = not gaps and _repeats(cells.table, rows)
    _tell_columns(roles, notes)
    problems = [*cells.problems, *problems]
    return Log(roles, rows, problems, dated, gaps, periods, unit, downtime_unit, excluded)


def _filter(roles: Roles, kind: str, options: Options, notes: Notes) -> tuple[pd.Series, set[str]]:
    """Drop the rows that `where` leaves out. Gaps stay, unmarked, as later ages include them."""
    is_marker = pd.Series(False, index=roles.cells.table.index)
    if options.where:
        is_marker = _events(roles, kind, [], options, Notes()).isin(codes.MARKERS)
    kept, excluded = kept_rows(roles, options, notes, is_marker)
    if "time" in roles and (options.times or times_in(roles.heading("time"))) == "gaps":
        return kept, excluded
    if not kept.all():
        roles.cells = replace(roles.cells, table=roles.cells.table[kept])
    return kept[kept], excluded


def _take_off_plus_signs(roles: Roles, notes: Notes) -> pd.Series:
    """Make plain numbers of times such as 26000+, which were survived, and mark their rows."""
    table = roles.cells.table
    if "time" not in roles or roles["time"].dtype.kind in "iufm":
        return pd.Series(False, table.index)
    text = roles["time"].astype(TEXT).fillna("")
    is_marked = text.str.contains(r"[0-9] ?\+ *$").astype(bool)
    if is_marked.any():
        notes.tell(f"Read {counted(is_marked.sum(), 'time')} with a + after it as an end.")
        table = table.copy(deep=False)
        plain = roles["time"].astype(object).mask(is_marked, text.str.rstrip("+ ").astype(object))
        table.isetitem(roles.indices["time"], plain)
        roles.cells = replace(roles.cells, table=table)
    return is_marked


def _with_survivors(
    events: pd.Series, is_survivor: pd.Series, roles: Roles, problems: list[Problem]
) -> pd.Series:
    if "event" not in roles:
        return events.mask(is_survivor, "end")
    cause = "the + after the time marks an end, but the event is another"
    is_other = is_survivor & ~events.isin(["end", codes.RETIRED, codes.IGNORE, ""])
    problems += [Problem(row, cause, "Correct one of the two.") for row in events.index[is_other]]
    return events


def _by_layout(rows: pd.DataFrame, roles: Roles, options: Options) -> pd.Series:
    """Give the events whose meaning depends on where they stand."""
    events = rows["event"]
    if options.layout == "lives" and "time" not in roles and "event" not in roles:
        return events.mask(is_blank(roles["date"]), codes.IGNORE)  # It has not failed yet.
    if options.layout == "vam" and "0" not in map(codes.code_of, options.events or ()):
        own = rows.groupby("system")["time"]
        is_first = (rows["time"] == own.transform("min")) & (rows["time"] < own.transform("max"))
        is_first &= ~rows.duplicated(["system", "time"])
        return events.mask(is_first & (events == "end"), "start")
    return events


def _repeats(table: pd.DataFrame, rows: pd.DataFrame) -> pd.Series:
    tied = table[rows.duplicated(["system", "time"], keep=False)]
    text = pd.DataFrame({index: labels(tied.iloc[:, index]) for index in range(tied.shape[1])})
    return text.duplicated().reindex(rows.index, fill_value=False).astype(bool)


def _systems(roles: Roles, problems: list[Problem], notes: Notes) -> pd.Series | str:
    if "system" not in roles:
        notes.tell("There is no system column, so all rows belong to one system.")
        return "1"
    names = labels(roles["system"])
    way_out = "Name the system in every row."
    problems += [Problem(row, "the system is blank", way_out) for row in names.index[names == ""]]
    return names


def _events(
    roles: Roles, kind: str, problems: list[Problem], options: Options, notes: Notes
) -> pd.Series:
    if "event" in roles:
        events, unknown = codes.read_events(roles["event"], roles.heading("event"), options, notes)
        problems += unknown
    else:
        events = pd.Series(kind, index=roles.cells.table.index, dtype=object)
        what = "PM" if kind == "pm" else "period" if options.times == "periods" else kind
        notes.tell(f"{roles.cells.source} has no event column, so each row is a {what}.")
    if "pm_type" not in roles:
        return events
    if unused := int(((events != "pm") & ~is_blank(roles["pm_type"])).sum()):
        notes.tell(
            f"{roles.heading('pm_type')!r} is not used in {counted(unused, 'row')} of no plain PM."
        )
    return codes.with_pm_types(events, roles["pm_type"])


def _are_gaps(roles: Roles, rows: pd.DataFrame, options: Options, notes: Notes) -> bool:
    if "time" not in roles or "start" in roles or "restored" in roles:
        if options.times == "gaps":
            raise HistoryError(
                f"{roles.cells.source}: dates and start-stop rows are not times between events. "
                "Leave out --times (times=)."
            )
        return False
    if options.times == "periods":
        return times_in(roles.heading("time")) == "gaps"
    if said := options.times or times_in(roles.heading("time")):
        return said == "gaps"
    if options.layout or has_dates(roles, options):
        return False
    falls = rows.groupby("system")["time"].diff() < 0
    either = f"{flag('times', 'ages')} or {flag('times', 'gaps')}"
    if "event" not in roles:
        cause = "the time is less than the one before, so these may be gaps or unsorted ages"
        way_out = f"Say whether times are since new or between events: {either}."
        refuse(
            roles.cells.source,
            [Problem(row, cause, way_out, Guess("times", "gaps")) for row in rows.index[falls][:1]],
        )
        notes.tell("The times never fall, so they were read as ages and not as gaps.")
    elif falls.any() and not (rows["event"] == "end").any():
        notes.warn(
            "gaps_or_ages",
            "The times are out of order, and were read as ages since new and not as gaps between "
            f"events. Settle it with {either}.",
        )
    return False


def _tell_columns(roles: Roles, notes: Notes) -> None:
    read = [
        f"{roles.heading(role)!r} as {'stop' if role == 'time' and 'start' in roles else role}"
        for role in roles.indices
        if role == "count" or key(roles.heading(role)) != key(role)
    ]
    if read:
        notes.tell(f"{roles.cells.source}: read {', '.join(read)}.")
