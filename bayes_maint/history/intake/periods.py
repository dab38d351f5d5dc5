"""Failures that were counted by period, at unknown times within it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayes_maint.errors import HistoryError, counted
from bayes_maint.history.calendar import DAY
from bayes_maint.history.intake import shapes
from bayes_maint.history.intake.marks import MARKS
from bayes_maint.history.intake.notes import Notes
from bayes_maint.history.intake.records import Records
from bayes_maint.history.intake.window import option_timestamp
from bayes_maint.history.source import ROWS_PER_SOURCE, Problem, column_flag, refuse


def unfold_periods(rows: pd.DataFrame, records: Records, notes: Notes) -> pd.DataFrame:
    """Give a failure row with its count for each period, start and end rows, and the PMs."""
    is_pm = rows["event"].str.match("pm|renewed")
    is_first = rows.index < ROWS_PER_SOURCE
    if "start" not in rows:
        rows = rows.assign(
            start=_starts(rows[is_first & (~is_pm | rows["count"].notna())], records)
        )
        notes.tell("Each period was taken to start at its system's row before, or at 0.")
    is_period = is_first & rows["start"].notna()
    if records.dated:
        rows = _through_last_days(rows, is_period, notes)
    is_empty = is_period & (rows["start"] == rows["time"])
    way_out = "Give each period a start before its stop, and one row."
    refuse(
        records.sources,
        (
            Problem(row, "failures are counted in a period of no length", way_out)
            for row in rows.index[is_empty & (rows["count"] > 0)]
        ),
    )
    periods = rows[is_period & ~is_empty].fillna({"count": 0.0}).assign(event="failure")
    pms = rows[is_pm].assign(start=np.nan, count=np.nan)
    # A row with failures and a PM has one amount, which is kept once.
    marks = [mark for mark in MARKS if mark in rows]
    pms.loc[pms.index.isin(periods.index[periods["count"] > 0]), marks] = np.nan
    periods.loc[periods.index.isin(pms.index) & (periods["count"] == 0), marks] = np.nan

    begin, finish = (option_timestamp(name, records) for name in ("watched_from", "as_of"))
    outside = (periods["start"] < begin) | (periods["time"] > finish)
    if outside.any():
        notes.warn(
            "events_left_out",
            f"Left out {counted(outside.sum(), 'period')} not wholly in the observed time, with "
            f"{counted(int(periods['count'][outside].sum()), 'failure')}: a count cannot be split.",
            periods=outside.sum(),
        )
    periods = periods[~outside]
    if records.dated and "start" not in records.logs[0].roles:
        periods = _one_row_a_period(periods, notes)
    periods = shapes.unfold_intervals(periods, records.sources)
    periods["count"] = periods["count"].where(periods["event"] == "failure")
    notes.tell("Failures were counted by period; their times within a period are taken as unknown.")
    others = rows[(rows["event"] == "in_service") | (~is_first & ~is_pm)]
    way_out = "Count failures in the first table, and keep PMs in the second."
    refuse(
        records.sources,
        (
            Problem(row, "a failure has a time, and the others a period", way_out)
            for row in others.index[others["event"] == "failure"]
        ),
    )
    return pd.concat([periods, pms[pms["system"].isin(periods["system"])], others])


def _one_row_a_period(periods: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Add up a system's counts for one month, and ask about the months that it lacks."""
    alike = periods.groupby(["system", "start"])
    sums = {x: alike[x].transform("sum", min_count=1) for x in ("count", *MARKS) if x in periods}
    is_again = periods.duplicated(["system", "start"])
    if is_again.any():
        notes.tell(f"Added {counted(is_again.sum(), 'count')} to another of the same period.")
    periods = periods.assign(**sums)[~is_again]
    is_full = len(periods) == periods["system"].nunique() * periods["start"].nunique()
    is_unbroken = periods["start"].isin(periods["time"]) | (
        periods["start"] == periods["start"].min()
    )
    if not (is_full and is_unbroken.all()) and (periods["count"] > 0).all():
        notes.warn(
            "counts_or_times",
            "A period without a row was taken as not watched, but no row counts 0 failures. If "
            "such periods had none, the failure rate comes out too high: give them rows.",
        )
    return periods


def _starts(edges: pd.DataFrame, records: Records) -> pd.Series:
    """Start each period at the row before it."""
    falls = edges.groupby("system")["time"].diff() < 0
    if records.dated or falls.any():
        raise HistoryError(
            f"{records.sources}: nothing says where the periods start. Name the columns with "
            f"{column_flag('start')} and {column_flag('stop')}; or give the ages at which the "
            "periods stop, in rising order."
        )
    return edges.groupby("system")["time"].shift(fill_value=0.0).where(edges["event"] != "start")


def _through_last_days(rows: pd.DataFrame, is_period: pd.Series, notes: Notes) -> pd.DataFrame:
    """Read "1 to 31 January, 1 to 29 February" as whole months, with no day between."""
    periods = rows[is_period].sort_values("start")
    holes = (periods["start"] - periods.groupby("system")["time"].shift()).dropna()
    if holes.min() != DAY:
        return rows
    notes.tell("Periods start the day after the last one stops, so each includes its last day.")
    return rows.assign(time=rows["time"] + DAY * is_period)
