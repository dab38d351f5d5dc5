"""What a count stands for: failures at one time, failures in a period, or units that are alike."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_maint.errors import HistoryError
from bayes_maint.history.calendar import DAY
from bayes_maint.history.intake.cells import each_distinct, is_blank, label, labels, require_size
from bayes_maint.history.intake.codes import IGNORE, MARKERS
from bayes_maint.history.intake.dates import holds_periods, named_period
from bayes_maint.history.intake.notes import Notes
from bayes_maint.history.intake.numbers import read_numbers
from bayes_maint.history.intake.options import Options
from bayes_maint.history.intake.roles import Roles
from bayes_maint.history.intake.vocabulary import key
from bayes_maint.history.source import Guess, OpenQuestion, Problem, column_flag, flag

_PERIODS = {12: "year", 3: "quarter", 1: "month"}
_FEWEST_DATES = 3
"""So many dates all begin a month, or all end one, by a chance of about one in 14,000."""


def date_named_periods(roles: Roles) -> int | None:
    """Put first days in place of names such as 2024-03, and give the months in such a period."""
    if "count" not in roles or "start" in roles or not holds_periods(roles["date"]):
        return None
    named = {x: found for x in labels(roles["date"]).unique() if (found := named_period(x))}
    lengths = {months for _, months in named.values()}
    if len(lengths) > 1:
        raise HistoryError(
            f"{roles.cells.source}: {roles.heading('date')!r} mixes periods of several lengths. "
            f"Give each its dates, with {column_flag('start')} and {column_flag('stop')}."
        )
    days = each_distinct(roles["date"], lambda x: named.get(label(x), [label(x)])[0], "")
    table = roles.cells.table.copy(deep=False)
    table.isetitem(roles.indices["date"], days)
    roles.cells = replace(roles.cells, table=table)
    return lengths.pop()


def dated_periods(
    roles: Roles, times: pd.Series, months: int | None, options: Options, notes: Notes
) -> pd.DataFrame | None:
    """Give each count's ``start`` and ``time``, if its date stands for a period of the calendar."""
    if "count" not in roles or "start" in roles or options.layout:
        return None
    is_asked = options.times == "periods" or months is not None
    if options.times not in (None, "periods") or not (is_asked or "event" not in roles):
        return None
    known = times[~is_blank(roles["count"])].dropna()
    days = pd.DatetimeIndex(known.to_numpy().astype("datetime64[us]"))
    is_asked |= bool(re.search("month|quarter|period", key(roles.heading("date"))))
    if known.empty or (known % DAY).any() or not (is_asked or days.nunique() >= _FEWEST_DATES):
        return None
    if days.is_month_start.all() or days.is_month_end.all():
        name, start, stop = _whole_months(days, months, key(roles.heading("date")))
    elif options.times == "periods" and days.nunique() > 1:
        step = np.diff(np.unique(known)).min()
        name = f"{step / DAY:g} days from it"
        start = known
        stop = known + step
    else:
        return None
    notes.tell(
        f"Each date in {roles.heading('date')!r} stands for the {name}. If the failures came on "
        f"the very date, use {flag('times', 'ages')}."
    )
    edges = pd.DataFrame({"start": start, "time": stop}, known.index).reindex(times.index)
    return edges.fillna({"time": times})


def _whole_months(
    days: pd.DatetimeIndex, months: int | None, heading: str
) -> tuple[str, np.ndarray, np.ndarray]:
    is_last = int(days.is_month_end.all())
    edges = days.to_numpy().astype("datetime64[M]").astype(int) + is_last
    months = months or next((n for n in sorted(_PERIODS) if _PERIODS[n] in heading), None)
    if months is None:
        step = np.gcd.reduce(edges - edges[0]) or 1
        months = next(n for n in _PERIODS if step % n == 0)
    first = edges - months * is_last
    start, stop = (
        x.astype("datetime64[M]").astype("datetime64[us]").astype(float)
        for x in (first, first + months)
    )
    return f"whole {_PERIODS[months]}", start, stop


def read_counts(
    roles: Roles, rows: pd.DataFrame, problems: list[Problem], options: Options
) -> pd.DataFrame:
    """Give the events that each row stands for as ``count``, and its systems as ``units``."""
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
    is_end = rows["event"] == "end"
    if options.layout != "lives":
        counts = counts.mask(~is_failure & (is_blank(roles["count"]) | (counts == 0)), 1)
    bad = ~(counts >= 0) | (counts % 1 != 0)
    for row, cell in labels(roles["count"][bad]).items():
        cause = f"the count {cell!r} is not possible"
        problems.append(Problem(row, cause, f"A count is a whole number. {way_out}"))
    require_size(roles.cells.source, rows=counts[~bad].sum())
    if options.layout == "lives":
        return pd.DataFrame({"count": 1.0, "units": counts})
    is_several = (counts > 1) & ~bad
    problems += _misplaced_units(roles, rows, is_several, way_out)
    return pd.DataFrame({"count": counts.mask(is_end, 1), "units": counts.where(is_end, 1)})


def _misplaced_units(
    roles: Roles, rows: pd.DataFrame, is_several: pd.Series, way_out: str
) -> list[Problem]:
    """Find the counts on start and end rows that cannot be so many units without an event."""
    is_end = rows["event"] == "end"
    counts_events = re.search("fail|repair|replace|event", key(roles.heading("count")))
    is_stray = (rows["event"] == "start") | (is_end & bool(counts_events))
    cause = "a start or end row cannot count several events"
    found = [Problem(row, cause, way_out) for row in rows.index[is_several & is_stray]]
    if "system" not in roles:
        return found
    is_own = ~rows["event"].isin([*MARKERS, IGNORE]) | (
        is_end & rows.duplicated(["system", "event"])
    )
    is_shared = is_end & ~is_stray & rows["system"].isin(rows["system"][is_own])
    cause = (
        "the end row counts several units, and it is not known which had the system's other rows"
    )
    remedy = (
        "Give each unit that has events a name of its own. If no unit fails twice, use "
        f"{flag('layout', 'lives')} and {column_flag('system', None)}."
    )
    return found + [Problem(row, cause, remedy) for row in rows.index[is_several & is_shared]]


def read_period_counts(
    roles: Roles, rows: pd.DataFrame, problems: list[Problem], options: Options, notes: Notes
) -> pd.Series:
    """Give the failures of each period."""
    if "count" not in roles:
        raise HistoryError(
            f"{roles.cells.source}: periods need a column that counts their failures. Name it "
            f"with {column_flag('count')}."
        )
    counts = read_numbers(roles["count"], roles.cells, options.decimal)
    if not roles.is_given("count") and _are_totals(counts, rows["system"]):
        notes.warn(
            "counts_or_times",
            f"{roles.heading('count')!r} was read as each period's own failures, but looks like a "
            "running total. If it is one, give the differences.",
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
