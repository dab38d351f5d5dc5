"""Turning gaps, start-stop rows, counts and doubly logged repairs into one row an event."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayes_maint.errors import counted
from bayes_maint.history.calendar import DAY
from bayes_maint.history.event_table import ROUNDING
from bayes_maint.history.intake.codes import IGNORE
from bayes_maint.history.intake.marks import MARKS
from bayes_maint.history.intake.notes import Notes
from bayes_maint.history.source import (
    ROWS_PER_SOURCE,
    Guess,
    OpenQuestion,
    Problem,
    Sources,
    column_flag,
    refuse,
)

_MOST_DECIMALS = 9  # Beyond them a number was computed, not typed.


def add_up_gaps(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Turn times between events into ages, in the order of the rows."""
    gaps = rows["time"]
    ages = gaps.groupby(rows["system"]).cumsum()
    # A sum has no more decimals than its terms; the rest is floating-point error.
    decimals = next((d for d in range(_MOST_DECIMALS) if gaps.round(d).equals(gaps)), None)
    notes.tell("The times were read as gaps between events, and added up in the order of the rows.")
    return rows.assign(time=ages if decimals is None else ages.round(decimals))


def unfold_intervals(
    rows: pd.DataFrame, sources: Sources, outages: tuple[str, str] | None = None
) -> pd.DataFrame:
    """Turn start-stop rows into events at the stops, with start and end rows around each run.

    `outages` are the headings of the starts and stops, if the rows could be outages instead.
    """
    spans = rows[rows["start"].notna()].sort_values(["system", "start", "time"])
    previous = spans.groupby("system")["time"].shift()
    joined = (spans["start"] - previous).abs() <= ROUNDING * previous.abs()
    has_ends = rows["event"].isin(["start", "end"]).any()
    way_out = "Give each stretch of a system's running time one row, from its start to its stop."
    if not has_ends and "count" not in rows:
        way_out += (
            f" If the rows are outages, name their columns with {column_flag('time')} and "
            f"{column_flag('restored')} instead."
        )
    overlaps = (spans["start"] < previous) & ~joined
    if outages and previous.count() > 2 * joined.sum() and not (has_ends and overlaps.any()):
        raise OpenQuestion.of(
            f"{sources}: most rows do not start where the last one stopped, so they may be outages "
            f"and not running time. If they are outages, use {column_flag('time', outages[0])} and "
            f"{column_flag('restored', outages[1])}; if running time, "
            f"{column_flag('stop', outages[1])}.",
            Guess("columns", outages[0], "time"),
            Guess("columns", outages[1], "restored"),
        )
    faults = {
        "the stop is before the start": spans["time"] < spans["start"],
        "the row overlaps an earlier one of its system": overlaps,
    }
    refuse(
        sources,
        (Problem(row, cause, way_out) for cause in faults for row in spans.index[faults[cause]]),
    )
    once = {"count": 1.0} if "count" in rows else {}
    once |= {mark: np.nan for mark in MARKS if mark in rows}
    starts = spans[~joined].assign(time=spans["start"][~joined], event="start", **once)
    ends = spans[~joined.shift(-1, fill_value=False)].assign(event="end", **once)
    repairs = spans[~spans["event"].isin(["start", "end"])]
    return pd.concat([starts, repairs, ends, rows[rows["start"].isna()]])


def repeat_counted(rows: pd.DataFrame) -> pd.DataFrame:
    """Repeat each row by its count. A system whose last count is 0 was watched until then."""
    counts = rows["count"].fillna(1).to_numpy(dtype=int)
    is_last = (rows["time"] == rows.groupby("system")["time"].transform("max")).to_numpy()
    is_ended = rows["system"].isin(rows["system"][(rows["event"] == "end").to_numpy()]).to_numpy()
    closes = (counts == 0) & is_last & ~is_ended
    rows = rows.assign(event=np.where(closes, "end", rows["event"]))
    shares = {mark: rows[mark] / np.maximum(counts, 1) for mark in MARKS if mark in rows}
    return rows.assign(**shares).iloc[np.repeat(np.arange(len(rows)), counts + closes)]


def drop_ignored(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Leave out the rows whose code the user chose to ignore."""
    ignored = (rows["event"] == IGNORE).to_numpy()
    if ignored.any():
        notes.tell(f"Left out {counted(ignored.sum(), 'row')} with a code to ignore.")
    return rows[~ignored]


def count_once(rows: pd.DataFrame, notes: Notes, *, dated: bool, has_events: bool) -> pd.DataFrame:
    """Drop each row of the maintenance log that records the repair of a listed failure."""
    is_second = rows.index >= ROWS_PER_SOURCE
    is_failure = (rows["event"] == "failure").to_numpy()
    # Where the maintenance log tells PM from repair, its PMs are work of their own.
    is_repair = is_second & (is_failure | (not has_events))
    is_listed = ~is_second & is_failure
    keys = rows[["system", "time"]].reset_index(drop=True)
    if dated and any((keys["time"][side] % DAY == 0).all() for side in (is_listed, is_repair)):
        keys["time"] //= DAY
    parts = rows.get("component")
    if parts is not None and set(parts[is_listed]) & set(parts[is_repair]) - {""}:
        keys["component"] = parts.to_numpy()
    listed, repairs = (
        pd.MultiIndex.from_frame(side.assign(turn=side.groupby(list(side)).cumcount()))
        for side in (keys[is_listed], keys[is_repair])
    )
    again = np.flatnonzero(is_repair)[repairs.isin(listed)]
    kept = np.flatnonzero(is_listed)[listed.get_indexer(repairs[repairs.isin(listed)])]
    rows = rows.copy()
    for mark in (mark for mark in MARKS if mark in rows):
        values = rows[mark].to_numpy(copy=True)
        values[kept] = np.where(np.isnan(values[kept]), values[again], values[kept])
        rows[mark] = values
    notes.tell(
        f"Counted once, as failures: {len(again):,} of {counted(len(listed), 'failure')} that "
        "stand in the maintenance log too, for the same system and time."
    )
    return rows.iloc[np.delete(np.arange(len(rows)), again)]
