"""When each system of a dated log was new."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayes_maint.codes import AS_READ
from bayes_maint.errors import HistoryError, counted
from bayes_maint.history.intake.dates import date_text
from bayes_maint.history.intake.notes import Notes, quoted
from bayes_maint.history.intake.records import Records
from bayes_maint.history.intake.window import option_timestamp
from bayes_maint.history.source import Guess, OpenQuestion, Problem, flag, refuse

FIRST_RECORD = "first"
_WAYS = (
    f"an in_service column, a table of systems, {flag('in_service', 'DATE')} or "
    f"{flag('in_service', FIRST_RECORD)}"
)


def find_origins(
    rows: pd.DataFrame, systems: pd.Index, records: Records, notes: Notes
) -> tuple[pd.Series, pd.DataFrame]:
    """Give each system's date of age 0, and the rows without any that only marked it."""
    origins = records.service["in_service"].set_index("system")["time"].reindex(systems)
    unknown = origins.isna()
    given = records.options.in_service
    if isinstance(given, str) and given.lower() == FIRST_RECORD:
        origins, rows = _first_records(origins, rows, records, notes)
    elif given is not None:
        origins = origins.fillna(date := option_timestamp("in_service", records))
        notes.tell(f"{counted(unknown.sum(), 'system')} taken as new on {date_text(date)}.")
    rows = without_origin_rows(rows, origins, records, notes)
    if given is None and unknown.any():
        origins = _assumed(origins, rows, records, notes)
    early = rows[rows["time"].to_numpy() < origins.reindex(rows["system"]).to_numpy()]
    if records.options.before_service == "drop" and len(early):
        work = early[~early["event"].isin(["start", "end"])]
        notes.warn(
            "events_left_out",
            f"Left out {counted(len(work), 'event')} before installation, of "
            f"{quoted(early['system'].unique())}.",
            events=len(work),
        )
        is_early = rows["time"].to_numpy() < origins.reindex(rows["system"]).to_numpy()
        return origins, rows[~is_early]
    way_out = (
        "Correct one of the two dates. If such events are an earlier unit's, leave them out with "
        f"{flag('before_service', 'drop')}."
    )
    refuse(
        records.sources,
        (
            Problem(
                row,
                f"system {system!r} has an event on {date_text(time)}, before it was in service "
                f"on {date_text(origins[system])}",
                way_out,
                Guess("before_service", "drop"),
            )
            for row, system, time in early[["system", "time"]].itertuples()
        ),
    )
    return origins, rows


def without_origin_rows(
    rows: pd.DataFrame, origins: pd.Series, records: Records, notes: Notes
) -> pd.DataFrame:
    """Read rows at age 0 as starts, if no column says what they are and most systems have one."""
    if {"event", "count"} & set(records.logs[0].roles.indices):
        return rows
    is_listed = (rows["event"] == "failure").to_numpy()
    is_origin = is_listed & (rows["time"].to_numpy() == origins.reindex(rows["system"]).to_numpy())
    is_origin &= ~rows.duplicated(["system", "time", "event"]).to_numpy()
    listed = rows["system"][is_listed].nunique()
    if 2 * is_origin.sum() < max(listed, 1):
        return rows
    notes.warn(
        AS_READ if is_origin.sum() == listed else "assumed_start",
        f"Read {counted(is_origin.sum(), 'row')} at age 0 as the start of a system, not a failure. "
        "If they are failures, say so in an event column.",
    )
    rows = rows.assign(event=np.where(is_origin, "start", rows["event"]))
    return rows[~is_origin] if records.dated else rows


def _first_records(
    stated: pd.Series, rows: pd.DataFrame, records: Records, notes: Notes
) -> tuple[pd.Series, pd.DataFrame]:
    own = rows[(rows["event"] != "end").to_numpy()].groupby("system")["time"].min()
    own = own.reindex(stated.index).where(stated.isna())
    origins = stated.fillna(own)
    marks = (rows["time"].to_numpy() == own.reindex(rows["system"]).to_numpy()) & (
        rows["event"] != "end"
    ).to_numpy()
    failures = int((rows["event"][marks] == "failure").sum())
    notes.tell(
        f"{counted(own.count(), 'system')} taken as new at their first record, which is not "
        f"counted as an event ({counted(failures, 'failure')} among them)."
    )
    if origins.isna().any():
        notes.assumed_origins = True
        notes.warn(
            "assumed_ages",
            f"{counted(origins.isna().sum(), 'system')} without a record to start from: taken as "
            f"new on the log's first date, {date_text(_first_date(records))}.",
            systems=origins.isna().sum(),
        )
        origins = origins.fillna(_first_date(records))
    return origins, rows[~marks]


def _assumed(stated: pd.Series, rows: pd.DataFrame, records: Records, notes: Notes) -> pd.Series:
    notes.assumed_origins = True
    first = rows.groupby("system")["time"].min()
    starts = rows[(rows["event"] == "start").to_numpy()].groupby("system")["time"].min()
    origins = stated.fillna(first[first.index.isin(starts.index)])
    bias = f"Any that were older then seem to wear out sooner than they do. Give {_WAYS}."
    if started := origins.count() - stated.count():
        notes.warn(
            "assumed_ages",
            f"No in-service date for {counted(started, 'system')} with a start row: taken as new "
            f"at their first row. {bias}",
            systems=started,
        )
    unknown = origins.index[origins.isna()]
    if len(unknown) and stated.count():
        raise OpenQuestion.of(
            f"{records.sources}: other systems have an in-service date, but not {quoted(unknown)}. "
            f"Give them one with {_WAYS}.",
            Guess("in_service", FIRST_RECORD),
        )
    if len(unknown):
        notes.warn(
            "assumed_ages",
            f"No in-service date for {counted(len(unknown), 'system')}: taken as new on the log's "
            f"first date, {date_text(_first_date(records))}. {bias}",
            systems=len(unknown),
        )
        origins = origins.fillna(_first_date(records))
    return origins


def _first_date(records: Records) -> float:
    date = np.fmin(records.rows["time"].min(), option_timestamp("watched_from", records))
    if np.isnan(date):
        raise HistoryError(
            f"{records.sources}: no date says when the systems were new. Give {_WAYS}."
        )
    return date
