"""Rows that record one outage or one fault, and the time after them in which none can follow.

A system that is down cannot fail, and a failure that would be merged cannot be counted. Left at
risk, such time is free of failures just after each repair, which looks like wear. Times here are
still the log's, and `length` is how many of them make one unit of the history.
"""

from __future__ import annotations

import math
import re

import numpy as np
import pandas as pd

from bayes_maint.errors import HistoryError, counted
from bayes_maint.history.calendar import DAY
from bayes_maint.history.event_table import DOWNTIME, ROUNDING
from bayes_maint.history.intake.codes import MARKERS
from bayes_maint.history.intake.marks import MARKS
from bayes_maint.history.intake.notes import Notes
from bayes_maint.history.intake.records import Records
from bayes_maint.history.intake.units import length_of, unit_called
from bayes_maint.history.source import flag

_LONGEST = 0.5
"""An outage longer than this share of the log is likelier a wrong or a missing date."""


def ages_run_while_down(records: Records) -> bool:
    """Tell whether the log has downtimes that lie on its own clock, and within its time at risk."""
    rows = records.rows
    if DOWNTIME not in rows or {"start", "count"} & set(rows) or records.options.layout == "lives":
        return False
    is_converted = any(log.downtime_unit == records.unit for log in records.logs)
    return "restored" in rows or (records.dated and is_converted)


def merge_window(records: Records) -> float | None:
    """Read `merge_within`, in the history's unit."""
    given = records.options.merge_within
    source = str(records.sources)
    if given is None:
        return None
    if records.logs[0].periods or records.options.layout == "lives":
        raise HistoryError(
            f"{source}: counts by period and single lives have no events to merge. Leave out "
            "--merge-within (merge_within=)."
        )
    match = re.fullmatch(r"(.*?) *([A-Za-z]*)", str(given).strip())
    window = float(pd.to_numeric(match[1], errors="coerce")) if match else math.nan
    if not match or not 0 <= window < math.inf:
        raise HistoryError(
            f"{source}: {flag('merge_within', str(given))} must be a time of 0 or more, such as 2 "
            "in the history's unit, or 36h."
        )
    if not match[2] or unit_called(match[2]) == records.unit:
        return window
    if records.unit is None:
        raise HistoryError(
            f"{source}: the log's times have no unit to convert {given!r} to. Give a plain number, "
            f"or name their unit with {flag('time_unit', 'UNIT')}."
        )
    hours = records.options.hours_per_day
    own = length_of(unit_called(match[2]), source, hours)
    return window * own / length_of(records.unit, source, hours)


def merge_outages(
    rows: pd.DataFrame, length: float, records: Records, notes: Notes
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Merge overlapping outages. Give the rows, and when each ``system`` was down.

    An outage keeps one event of each kind, and its events' downtimes add up to its length.
    """
    work, markers = _work_and_markers(rows, DOWNTIME)
    finish = work["time"] + _spans(work, length, records)
    # A date without a time of day may mean any hour, so only a whole day down proves an overlap.
    slack = DAY if records.dated and not (work["time"] % DAY).any() else 0.0
    back = finish.where(finish > work["time"], -np.inf)
    reached = back.groupby(work["system"]).cummax().groupby(work["system"]).shift()
    is_inside = work["time"] + slack <= reached
    outage = (~is_inside).cumsum()
    begin = work["time"].groupby(outage).transform("first")
    added = (finish - reached).clip(lower=0) / length
    work[DOWNTIME] = work[DOWNTIME].mask(is_inside & work[DOWNTIME].notna(), added)

    kind = work.groupby([outage, "event"], sort=False).ngroup()
    is_again = kind.duplicated()
    if records.options.ties in ("stop", "separate"):
        is_again &= work["time"] > work["time"].groupby(kind).transform("first")
    is_found = (work["event"] == "failure") & ~is_again & (work["time"] > begin)
    spans = _stretches_down(work["system"], begin, finish, outage, slack)
    _tell_outages(work, is_again, is_found, records, notes)
    _doubt_longest(work, finish - work["time"], records, notes)
    work["time"] = work["time"].mask(is_found, begin)
    return pd.concat([markers, _merged(work, kind, is_again)]), spans


def merge_close_events(
    rows: pd.DataFrame, window: float, length: float, records: Records, notes: Notes
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Merge each run of events of one kind. Give the rows, and when no failure could be counted."""
    work, markers = _work_and_markers(rows)
    finish = work["time"]
    if ages_run_while_down(records):
        finish = finish + _spans(work, length, records)
    kinds = [work["system"], work["event"]]
    reached = finish.groupby(kinds).cummax().groupby(kinds).shift() + window * length
    is_again = work["time"] <= reached + ROUNDING * reached.abs()
    run = pd.Series(work.index).mask(is_again).groupby(kinds).ffill()
    is_failure = work["event"] == "failure"
    spans = pd.DataFrame(
        {"system": work["system"], "begin": work["time"], "finish": finish + window * length}
    )
    spans = spans[is_failure].groupby(run).agg({"system": "first", "begin": "min", "finish": "max"})
    notes.tell(
        f"Merged {counted((is_again & is_failure).sum(), 'failure')} and "
        f"{counted((is_again & ~is_failure).sum(), 'PM')} into an earlier one of their kind, "
        f"within {window:.6g} {records.unit or 'time units'}. That time after a failure is not at "
        "risk, since no other could be counted in it."
    )
    return pd.concat([markers, _merged(work, run, is_again)]), spans


def _work_and_markers(rows: pd.DataFrame, *then_by: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Part the failures and PMs, in order and with their ``row``, from the other rows."""
    is_marker = rows["event"].isin(MARKERS).to_numpy()
    work = rows[~is_marker].sort_values(["system", "time", *then_by], kind="stable")
    return work.reset_index(names="row"), rows[is_marker]


def _spans(work: pd.DataFrame, length: float, records: Records) -> pd.Series:
    spans = work[DOWNTIME].fillna(0) * length
    return spans.round() if records.dated else spans


def _merged(work: pd.DataFrame, group: pd.Series, is_again: pd.Series) -> pd.DataFrame:
    """Drop the rows that repeat one of their group, and give its first row their amounts."""
    is_kept_apart = group.duplicated() & ~is_again
    group = group.mask(is_kept_apart, -1 - pd.Series(np.arange(len(work))))
    sums = {x: work[x].groupby(group).transform("sum", min_count=1) for x in MARKS if x in work}
    return work.assign(**sums)[~is_again].set_index("row").rename_axis(None)


def _stretches_down(
    system: pd.Series, begin: pd.Series, finish: pd.Series, outage: pd.Series, slack: float
) -> pd.DataFrame:
    spans = pd.DataFrame({"system": system, "begin": begin, "length": finish - begin})
    spans = spans.groupby(outage).agg({"system": "first", "begin": "first", "length": "max"})
    # Outages of one date come one after another, and leave the next some time to run.
    spans = spans.groupby(["system", "begin"], as_index=False)["length"].sum()
    latest = spans.groupby("system")["begin"].shift(-1) - slack / 2
    return spans.assign(finish=np.fmin(spans["begin"] + spans.pop("length"), latest))


def _tell_outages(
    work: pd.DataFrame, is_again: pd.Series, is_found: pd.Series, records: Records, notes: Notes
) -> None:
    notes.tell("A system that is down cannot fail, so its downtime is not time at risk.")
    for row in work["row"][is_again][:1]:
        notes.tell(
            f"Merged {counted(is_again.sum(), 'row')} into an outage that had already begun (the "
            f"first in {records.sources.row(row)}). Time down counts once."
        )
    for row in work["row"][is_found][:1]:
        notes.tell(
            f"{counted(is_found.sum(), 'failure')} came to light while the system was down for PM "
            f"(the first in {records.sources.row(row)}), and counted as at that outage's beginning."
        )


def _doubt_longest(work: pd.DataFrame, spans: pd.Series, records: Records, notes: Notes) -> None:
    whole = records.rows["time"].max() - records.rows["time"].min()
    if len(work) > 1 and spans.max() > _LONGEST * whole > 0:
        notes.warn(
            "long_outage",
            f"{records.sources.name(work['row'][spans.idxmax()])}: the outage lasts for most of "
            "the log, and takes in its system's other events of that time. Check its end, and "
            "leave that blank if it is not known.",
        )
