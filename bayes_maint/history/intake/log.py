"""One log, read cell by cell into rows of system, time and event."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_maint.errors import HistoryError, counted
from bayes_maint.history.intake import codes
from bayes_maint.history.intake.cells import Cells, error_problems, is_blank, labels, require_size
from bayes_maint.history.intake.dates import holds_dates, read_dates
from bayes_maint.history.intake.filters import kept_rows
from bayes_maint.history.intake.marks import read_marks
from bayes_maint.history.intake.notes import Notes
from bayes_maint.history.intake.numbers import read_numbers
from bayes_maint.history.intake.options import Options, column_flag, flag
from bayes_maint.history.intake.questions import require_one_record, require_settled
from bayes_maint.history.intake.roles import Roles, log_roles
from bayes_maint.history.intake.timestamps import read_timestamps
from bayes_maint.history.intake.units import UNITS
from bayes_maint.history.intake.vocabulary import OWN_NAME, is_called, key, times_in
from bayes_maint.history.source import Guess, OpenQuestion, Problem, refuse


@dataclass(frozen=True)
class Log:
    """A log whose cells have been read. Bad cells are NaN or blank, and have a problem each.

    ``rows`` has ``system``, ``time`` and ``event``, and where the table has them ``start``,
    ``count``, ``component``, ``group``, the marks and the dates of service. A retirement is an
    end row with ``retires`` set, and ``repeats`` marks a row that is exactly like an earlier one.
    ``excluded`` names the systems that `where` leaves out.
    """

    roles: Roles
    rows: pd.DataFrame
    problems: list[Problem]
    dated: bool
    gaps: bool
    unit: str | None
    downtime_unit: str | None
    excluded: set[str]


def read_log(
    cells: Cells, kind: str, unit: str | None, by: str | None, options: Options, notes: Notes
) -> Log:
    """Read a log, whose rows are all of one `kind` of event unless a column says otherwise."""
    roles = log_roles(cells, options)
    is_lives = options.layout == "lives"
    if is_lives and "system" not in roles:
        numbers = pd.Series(range(1, len(cells.table) + 1), cells.table.index, name="system")
        roles.cells = replace(cells, table=pd.concat([cells.table, numbers], axis=1))
        roles.give("system", cells.table.shape[1])
        notes.tell("Each row is a system, and they are numbered from 1.")
    kept, excluded = _filter(roles, kind, options, notes)
    cells = roles.cells
    require_settled(roles, options, by)
    dated = "time" not in roles
    rows, unit, problems = read_timestamps(roles, unit, options, notes, dated=dated)
    rows["system"] = _systems(roles, problems, notes)
    rows["event"] = _events(roles, kind, problems, options, notes).where(kept, codes.IGNORE)
    rows["event"] = _by_layout(rows, roles, options)
    require_one_record(roles, rows)
    for role in {"system", "component", "pm_type"} & set(roles.indices):
        problems += error_problems(roles[role])
    rows["retires"] = rows["event"] == codes.RETIRED
    rows["event"] = rows["event"].mask(rows["retires"], "end")
    if options.times == "periods" and kind == "failure":
        rows["count"] = _period_counts(roles, rows, problems, options, notes)
    elif "count" in roles:
        rows["count"] = _counts(roles, rows, problems, options)
        if "start" in roles and not is_lives:
            notes.warn(
                "Each row's failures were put at its stop. If they were counted over the period, "
                f"at unknown times, that biases every estimate: use {flag('times', 'periods')}."
            )
    downtime_unit = read_marks(roles, rows, unit or ("days" if dated else None), options, notes)
    if "component" in roles:
        rows["component"] = labels(roles["component"])
    for index, heading in enumerate(cells.table.columns):
        if by is not None and is_called(heading, by):
            rows["group"] = labels(cells.table.iloc[:, index])
    gaps = _are_gaps(roles, rows, options, notes)
    if not dated and "date" in roles:
        _check_against_dates(roles, rows, gaps, options)
        roles.drop("date")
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
    return Log(
        roles, rows, [*cells.problems, *problems], dated, gaps, unit, downtime_unit, excluded
    )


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


def _counts(
    roles: Roles, rows: pd.DataFrame, problems: list[Problem], options: Options
) -> pd.Series:
    counts = read_numbers(roles["count"], roles.cells, options.decimal)
    way_out = f"If the column counts no events, use {column_flag('count', None)}."
    is_failure = rows["event"] == "failure"
    if not roles.is_given("count") and _are_totals(counts[is_failure], rows["system"][is_failure]):
        raise OpenQuestion.of(
            f"{roles.cells.source}: {roles.heading('count')!r} looks like a total for each "
            f"system, or a running one. If it is the number of events in each row, use "
            f"{column_flag('count')}. {way_out}",
            Guess("columns", None, "count"),
        )
    is_bare = not ({"event", "start"} & set(roles.indices) or options.times or options.layout)
    if (
        is_bare
        and "time" in roles
        and len(rows) > 1
        and rows["system"].is_unique
        and counts.max() > 1
    ):
        raise OpenQuestion.of(
            f"{roles.cells.source}: each system has one time and a count. If that is all its "
            f"failures until then, use {flag('times', 'periods')}; if they all came at that time, "
            f"{flag('times', 'ages')}.",
            Guess("times", "periods", is_likely=True),
        )
    is_marker = rows["event"].isin(["start", "end"])
    if options.layout == "lives":
        is_marker[:] = False
    else:
        counts = counts.mask(~is_failure & (is_blank(roles["count"]) | (counts == 0)), 1)
    bad = ~(counts >= 0) | (counts % 1 != 0) | (is_marker & (counts != 1))
    way_out = f"A count is a whole number, and at most 1 in a start or end row. {way_out}"
    for row, cell in labels(roles["count"][bad]).items():
        problems.append(Problem(row, f"the count {cell!r} is not possible", way_out))
    require_size(roles.cells.source, rows=counts[~bad].sum())
    return counts


def _period_counts(
    roles: Roles, rows: pd.DataFrame, problems: list[Problem], options: Options, notes: Notes
) -> pd.Series:
    if "count" not in roles:
        raise HistoryError(
            f"{roles.cells.source}: periods need a column that counts their failures. Name it "
            f"with {column_flag('count')}."
        )
    counts = read_numbers(roles["count"], roles.cells, options.decimal)
    if not roles.is_given("count") and _are_totals(counts, rows["system"]):
        notes.warn(
            f"{roles.heading('count')!r} was read as each period's own failures, but looks like a "
            "running total. If it is one, give the differences."
        )
    is_due = (rows["event"] == "failure") | ~is_blank(roles["count"])
    for row, cell in labels(roles["count"][is_due & ~((counts >= 0) & (counts % 1 == 0))]).items():
        way_out = "Give each period a whole number of failures, 0 if it had none."
        problems.append(Problem(row, f"the count {cell!r} is not possible", way_out))
    return counts


def _are_totals(counts: pd.Series, systems: pd.Series) -> bool:
    by_system = counts.groupby(systems)
    steps = by_system.diff().dropna()
    return len(steps) > 1 and ((steps > 0).all() or (counts == by_system.transform("size")).all())


def _are_gaps(roles: Roles, rows: pd.DataFrame, options: Options, notes: Notes) -> bool:
    if "time" not in roles or "start" in roles:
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
    if options.layout or "date" in roles:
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
            "The times are out of order, and were read as ages since new and not as gaps between "
            f"events. Settle it with {either}."
        )
    return False


def _check_against_dates(roles: Roles, rows: pd.DataFrame, gaps: bool, options: Options) -> None:
    """Refuse "hours" that are hours of labour or downtime, and gaps that are out of order."""
    heading, source = roles.heading("time"), roles.cells.source
    is_sure = roles.sureness["time"] <= OWN_NAME or options.times
    if (is_sure and not gaps) or not holds_dates(roles["date"]):
        return
    (dates,) = read_dates([roles["date"]], source, options.date_order, Notes())
    timed = rows.assign(date=dates).dropna(subset=["date", "time"])
    if gaps:
        falls = timed.groupby("system")["date"].diff() < 0
        cause = "the date is before the one above, but gaps are added up in the order of the rows"
        way_out = f"Sort the rows, or read the dates with {column_flag('date')}."
    else:
        timed = timed.sort_values(["date", "time"])
        steps = timed.groupby("system")[["date", "time"]].diff()
        # An age that never rises describes the system, as its age in years does.
        falls = steps["time"] < 0 if (steps["time"] > 0).any() else steps["date"] > 0
        cause = f"{heading!r} has not risen since an earlier date, so it may not be the event's age"
        if key(heading) in UNITS and steps["time"].isna().all():
            falls, cause = falls | True, f"nothing shows that {heading!r} is the event's age"
        way_out = f"Choose the column to go by: {column_flag('date')} or {column_flag('time')}."
    guess = Guess("columns", roles.heading("date"), "date")
    refuse(source, [Problem(row, cause, way_out, guess) for row in np.sort(timed.index[falls])[:1]])


def _tell_columns(roles: Roles, notes: Notes) -> None:
    read = [
        f"{roles.heading(role)!r} as {'stop' if role == 'time' and 'start' in roles else role}"
        for role in roles.indices
        if role == "count" or key(roles.heading(role)) != key(role)
    ]
    if read:
        notes.tell(f"{roles.cells.source}: read {', '.join(read)}.")
