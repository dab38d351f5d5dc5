"""When the systems were modified, as a reading that is 0 before and 1 after."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from bayes_maint.errors import HistoryError, counted
from bayes_maint.history.intake.codes import IGNORE
from bayes_maint.history.intake.notes import Notes
from bayes_maint.history.intake.records import Records
from bayes_maint.history.intake.window import option_timestamp
from bayes_maint.history.source import Problem, refuse
from bayes_maint.history.table import MODIFIED, History, events_of, readings_of


def take_modifications(
    rows: pd.DataFrame, systems: pd.Index, records: Records, notes: Notes
) -> tuple[pd.DataFrame, pd.Series]:
    """Give the rows without those of modifications, and when each system was modified."""
    is_own = (rows["event"] == MODIFIED).to_numpy()
    own = rows[is_own].drop_duplicates(["system", "time"])
    way_out = "One modification can be judged at a time. Leave out the other, or ignore its code."
    again = own.index[own.duplicated("system")]
    refuse(records.sources, (Problem(x, "the system is modified again", way_out) for x in again))
    moments = own.set_index("system")["time"].reindex(systems)
    moments = moments.fillna(option_timestamp(MODIFIED, records)).dropna()
    if len(moments):
        if MODIFIED in (*records.covariates, *records.readings):
            raise HistoryError(
                f"{records.sources}: a column is called {MODIFIED!r} too. Rename it, since that is "
                "the name of the modification in the models."
            )
        notes.tell(f"A modification was read for {counted(len(moments), 'system')}.")
    # A gap or a stretch of running time that such a row ends is still time at risk.
    holds_time = "start" in rows
    rest = rows.assign(event=rows["event"].mask(is_own, IGNORE)) if holds_time else rows[~is_own]
    return rest, moments


def with_modifications(
    readings: pd.DataFrame, moments: pd.Series, rows: pd.DataFrame, origins: pd.Series
) -> pd.DataFrame:
    """Add them to the other readings. A count cannot be split, so it takes the nearest edge."""
    if moments.empty:
        return readings
    if "count" in rows:
        edges = rows[rows["system"].isin(moments.index)]
        distance = (edges["time"] - edges["system"].map(moments)).abs().to_numpy()
        nearest = edges.iloc[np.argsort(distance, kind="stable")].drop_duplicates("system")
        moments = nearest.set_index("system")["time"]
    before = pd.DataFrame({MODIFIED: 0.0}, [origins.index, np.full(len(origins), -math.inf)])
    after = pd.DataFrame({MODIFIED: 1.0}, [moments.index, moments.to_numpy()])
    return pd.concat([x for x in (readings, before, after) if x.size])


def require_both_sides(history: History, source: object) -> None:
    """Refuse a modification with no time at risk before it, or none after."""
    events = events_of(history)
    states = readings_of(history)[MODIFIED]
    since = states[states == 1].reset_index(level=1).iloc[:, 0].groupby(level=0).min()
    since = since.reindex(history.systems, fill_value=math.inf).to_numpy()[events.system]
    sides = {"before": events.start < since, "after": events.stop > since}
    for side, is_there in sides.items():
        if not (is_there & events.at_risk & (events.length > 0)).any():
            raise HistoryError(
                f"{source}: no system was observed {side} the modification, so it cannot be "
                "judged. Check its date or age, or leave it out."
            )
