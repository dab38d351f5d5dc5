"""Names that stand for several units: one after another, or many that are alike."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayes_maint.errors import HistoryError, counted
from bayes_maint.history.intake.codes import RENEWED
from bayes_maint.history.intake.notes import Notes
from bayes_maint.history.intake.records import Records
from bayes_maint.history.source import ROWS_PER_SOURCE, Guess, Problem, flag, refuse


def require_one_clock(rows: pd.DataFrame, records: Records) -> None:
    """Refuse ages that may start again from 0 at a renewal."""
    is_renewal = rows["event"] == RENEWED
    if records.dated or records.options.times or not is_renewal.any():
        return
    tables = [rows["system"], rows.index // ROWS_PER_SOURCE]
    renewed_at = rows["time"].where(is_renewal).groupby(tables).ffill().groupby(tables).shift()
    cause = "the age is less than at the renewal above it, so it may count from the renewal"
    way_out = (
        "Ages must run on through a renewal: add the age at which it was done. If they do, and the "
        f"rows are out of order, use {flag('times', 'ages')}."
    )
    restarts = rows.index[rows["time"] < renewed_at][:1]
    refuse(records.sources, (Problem(r, cause, way_out, Guess("times", "ages")) for r in restarts))


def split_at_renewals(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Give each renewal's unit its own name and ages, with its ``parent`` and the age ``born``."""
    rank = rows["event"].map({RENEWED: 1, "start": 2, "end": 2}).fillna(0)
    rows = rows.assign(rank=rank.to_numpy(), parent=rows["system"])
    is_idle = (rows["rank"] == 1) & (rows["time"] == 0)
    rows = rows[~(is_idle | ((rows["rank"] > 0) & rows.duplicated(["system", "time", "event"])))]
    rows = rows.sort_values(["system", "time", "rank"], kind="stable")
    parent = rows["parent"].to_numpy()
    is_renewal = rows["rank"] == 1
    switch = rows["event"].map({"start": 1, "end": -1}).astype(float)
    from_new = switch.groupby(parent).transform("first") != 1
    at_risk = from_new + switch.fillna(0).groupby(parent).cumsum() > 0
    number = is_renewal.groupby(parent).cumsum() + 1
    born = rows["time"].where(is_renewal).groupby(parent).ffill().fillna(0.0)
    rows = rows.assign(number=number, born=born, earlier=born.groupby(parent).shift(fill_value=0.0))

    renewals = rows[is_renewal & at_risk]
    ends = renewals.assign(event="end", number=renewals["number"] - 1, born=renewals["earlier"])
    rows = pd.concat([ends, renewals.assign(event="start"), rows[~is_renewal]])
    rows = _numbered(rows.assign(time=rows["time"] - rows["born"]))
    # A unit that came and went outside the watched time has neither a start nor an end.
    is_seen = rows["system"].isin(rows["system"][rows["rank"] > 0])
    is_seen |= ~rows["parent"].isin(parent[is_renewal.to_numpy()])
    if not is_seen.all():
        notes.tell(
            f"Left out {counted((~is_seen).sum(), 'event')} of units that were never observed."
        )
    notes.tell(
        f"{counted(is_renewal.sum(), 'renewal')}: each retires a unit, and starts a new system "
        "whose name ends in (2), (3) and so on."
    )
    last = number.groupby(parent).max().reindex(rows["parent"]).to_numpy()
    rows = rows.assign(is_replaced=rows["number"].to_numpy() < last)[is_seen]
    is_implied = (
        (rows["event"] == "start") & (rows["time"] == 0) & rows.duplicated("system", keep=False)
    )
    return rows[~is_implied]


def end_lives(rows: pd.DataFrame, records: Records) -> pd.DataFrame:
    """Add each life's late entry, and its end if it failed."""
    way_out = "Give each unit one row, with an entry before its failure or end."
    starts = rows[rows["start"].notna()] if "start" in rows else rows.assign(start=0.0)[:0]
    faults = {
        "the system is listed again": rows.index[rows["system"].duplicated()],
        "the entry is after the life's end": starts.index[starts["start"] > starts["time"]],
        "a life ends in a failure or an end": rows.index[~rows["event"].isin(["failure", "end"])],
    }
    refuse(records.sources, (Problem(r, cause, way_out) for cause in faults for r in faults[cause]))
    markers = [
        starts.assign(time=starts["start"], event="start"),
        rows[rows["event"] == "failure"].assign(event="end"),
    ]
    return pd.concat([pd.concat(markers)[["system", "time", "event"]], rows])


def repeat_units(rows: pd.DataFrame, counts: pd.Series, notes: Notes) -> pd.DataFrame:
    """Make as many systems of each name as it counts units, each with its ``parent``."""
    copies = counts.reindex(rows["system"]).fillna(1).to_numpy(dtype=int)
    index = np.repeat(np.arange(len(rows)), copies)
    number = np.arange(len(index)) - (np.cumsum(copies) - copies)[index] + 1
    rows = rows.iloc[index]
    notes.tell("A row that counts several units stands for so many systems, named (2), (3) and on.")
    named = _numbered(rows.assign(parent=rows["system"], number=number))
    return named.assign(parent=rows.get("parent", rows["system"]).to_numpy())


def _numbered(rows: pd.DataFrame) -> pd.DataFrame:
    is_later = rows["number"] > 1
    names = rows["parent"].astype(object) + " (" + rows["number"].astype(str).astype(object) + ")"
    for name in names[is_later & names.isin(rows["parent"])][:1]:
        raise HistoryError(f"A new unit would be called {name!r}, as a system is. Rename that one.")
    return rows.assign(system=names.where(is_later, rows["parent"]))
