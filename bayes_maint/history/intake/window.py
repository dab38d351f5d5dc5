"""Start and end rows for the time that a log covers. Times are still the log's: dates or ages."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.errors import HistoryError, counted
from bayes_maint.history.calendar import DAY, SILENCE_LEVEL
from bayes_maint.history.intake.codes import MARKERS
from bayes_maint.history.intake.dates import completed, date_text, read_date
from bayes_maint.history.intake.notes import Notes, quoted
from bayes_maint.history.intake.records import Records
from bayes_maint.history.source import flag


def option_timestamp(name: str, records: Records) -> float:
    """Read an option that is a date in a dated log and an age in any other; NaN if not given."""
    given = getattr(records.options, name)
    return math.nan if given is None else _timestamp(given, name, records)


def _timestamp(given: Any, name: str, records: Records) -> float:
    if records.dated:
        if name == "in_service":
            given = completed(pd.Series([given], dtype=object)).iloc[0]
        moment = read_date(given, records.options.day_order)
        wanted = "a date such as 2024-03-31, as the log has dates"
    else:
        moment = float(pd.to_numeric(str(given), errors="coerce"))
        wanted = "an age of 0 or more, as the log has ages"
    if not math.isfinite(moment) or (moment < 0 and not records.dated):
        raise HistoryError(f"{records.sources}: {flag(name, given)} must be {wanted}.")
    return moment


def bound(
    rows: pd.DataFrame, origins: pd.Series, records: Records, notes: Notes, *, is_part: bool
) -> pd.DataFrame:
    """Add the start and end rows that options and tables state, or that silence implies."""
    begin, finish = (option_timestamp(name, records) for name in ("watched_from", "as_of"))
    if begin >= finish:
        raise HistoryError("--watched-from (watched_from=) must come before --as-of (as_of=).")
    stated = pd.concat([records.service["as_of"], records.service["retired"]])
    stated = stated.sort_values("time").drop_duplicates("system")
    if len(stated):
        is_open = _at_risk(rows, origins.index, math.inf)
        ends = stated[stated["system"].isin(is_open.index[is_open])]
        rows = pd.concat([rows, ends.assign(event="end")])
    if math.isnan(finish):
        rows = _end_at_last_records(rows, origins, records, notes, is_part)
    else:
        rows = _end_at(rows, origins, finish, _text(finish, records), notes)
    if not math.isnan(begin):
        rows = _begin_at(rows, origins, begin)
        notes.tell(f"Watched from {_text(begin, records)}; earlier repairs only set the state.")
    if len(absent := origins.index.difference(rows["system"].unique())):
        notes.warn(
            "systems_left_out",
            f"Left out {counted(len(absent), 'system')} with no known time at risk: "
            f"{quoted(absent)}. If they ran without failing, the failure rate comes out too high: "
            f"give them an end row, an as_of column or {flag('as_of', 'WHEN')}.",
            systems=len(absent),
        )
    return rows


def unwatched_stretches(
    rows: pd.DataFrame, records: Records, notes: Notes
) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """Give the rows outside the stretches of `unwatched`, and those stretches for each system."""
    found = []
    for edges in records.options.stretches():
        moments = [_timestamp(edge, "unwatched", records) for edge in edges]
        if len(moments) != 2 or moments[0] >= moments[1]:
            raise HistoryError(
                f"{records.sources}: {flag('unwatched', '..'.join(map(str, edges)))} must be two "
                "dates or ages, the earlier first, as in FROM..TO."
            )
        if records.logs[0].periods:
            raise HistoryError(
                f"{records.sources}: a period's count cannot be split, so leave out --unwatched "
                "(unwatched=). A period without a row is not watched."
            )
        begin, finish = moments
        notes.tell(
            f"No system was watched from {_text(begin, records)} to {_text(finish, records)}."
        )
        systems = rows["system"].unique()
        found.append(pd.DataFrame({"system": systems, "begin": begin, "finish": finish}))
        is_inside = rows["time"].between(begin, finish, "neither") & ~rows["event"].isin(MARKERS)
        for row in rows.index[is_inside][:1]:
            notes.warn(
                "events_left_out",
                f"Left out {counted(is_inside.sum(), 'event')} in the time that was not watched "
                f"(the first in {records.sources.row(row)}). If they count, shorten that time.",
                events=is_inside.sum(),
            )
        rows = rows[~is_inside.to_numpy()]
    return rows, found


def without_stretches(
    rows: pd.DataFrame, stretches: pd.DataFrame, origins: pd.Series, last: pd.Series
) -> pd.DataFrame:
    """Put end and start rows around each ``system``'s time from ``begin`` to ``finish``.

    Each record still reaches its `last` time, though the row of that time may have been left out.
    """
    shortened = last[
        last > rows.groupby("system")["time"].max().reindex(last.index, fill_value=-math.inf)
    ]
    shortened = shortened[_at_risk(rows, shortened.index, math.inf)]
    pauses = [_markers(shortened.index, shortened.to_numpy(), event) for event in ("end", "start")]
    rows = pd.concat([rows, *pauses]) if len(shortened) else rows
    is_marker = _is_marker(rows)
    markers = rows[is_marker].drop_duplicates(["system", "time", "event"])
    stretches = stretches.assign(
        begin=np.maximum(stretches["begin"], stretches["system"].map(origins)),
        finish=np.minimum(stretches["finish"], stretches["system"].map(last)),
    )
    stretches = _united(stretches[stretches["begin"] < stretches["finish"]])
    if stretches.empty:
        return rows
    # In order of time, with a stretch's edges around the system's own rows at the same time.
    edges = pd.concat(
        [
            _markers(stretches["system"], stretches["begin"].to_numpy(), "end").assign(depth=1),
            markers.assign(depth=0),
            _markers(stretches["system"], stretches["finish"].to_numpy(), "start").assign(depth=-1),
        ]
    ).sort_values(["system", "time"], kind="stable")
    system = edges["system"].to_numpy()
    is_own = edges["depth"] == 0
    switch = ((edges["event"] == "start") * 2 - 1).where(is_own)
    from_new = switch.groupby(system).transform("first") != 1
    is_watched = from_new + switch.fillna(0).groupby(system).cumsum() > 0
    is_inside = edges["depth"].groupby(system).cumsum() > 0
    is_kept = np.where(is_own, ~is_inside, is_watched)
    # A record that ends within a stretch keeps its last age, by a watch of no length.
    is_last = ~edges["system"].where(is_own).duplicated(keep="last") & (edges["event"] == "end")
    closing = edges[(is_own & is_inside & is_last).to_numpy()]
    parts = [rows[~is_marker], edges[is_kept], closing.assign(event="start"), closing]
    return pd.concat(parts)[list(rows)]


def _united(stretches: pd.DataFrame) -> pd.DataFrame:
    stretches = stretches.sort_values(["system", "begin"], ignore_index=True)
    reached = stretches.groupby("system")["finish"].cummax().groupby(stretches["system"]).shift()
    together = stretches.groupby((~(stretches["begin"] <= reached)).cumsum())
    return together.agg({"system": "first", "begin": "min", "finish": "max"})


def retired_systems(rows: pd.DataFrame, records: Records) -> list[str]:
    """List the systems that were retired by the end of observation, and did not start again."""
    stated = pd.concat([rows[rows["retires"].to_numpy()], records.service["retired"]])
    when = stated.groupby("system")["time"].max()
    begun = rows["start"] if "start" in rows else rows["time"].where(rows["event"] == "start")
    is_back = begun.groupby(rows["system"].to_numpy()).max().reindex(when.index) >= when
    return list(when.index[~is_back & ~(when > option_timestamp("as_of", records))])


def _end_at(
    rows: pd.DataFrame, origins: pd.Series, finish: float, when: str, notes: Notes
) -> pd.DataFrame:
    is_open = _at_risk(rows, origins.index, finish) & (origins <= finish)
    is_late = (rows["time"] > finish).to_numpy()
    if lost := int((is_late & ~_is_marker(rows)).sum()):
        notes.warn(
            "events_left_out",
            f"Left out {counted(lost, 'event')} after the end of observation, {when}.",
            events=lost,
        )
    notes.tell(f"{counted(is_open.sum(), 'system')} taken as observed until {when}.")
    rows = pd.concat([rows[~is_late], _markers(is_open.index[is_open], finish, "end")])
    return rows[rows["system"].isin(rows["system"][_is_marker(rows)]).to_numpy()]


def _begin_at(rows: pd.DataFrame, origins: pd.Series, begin: float) -> pd.DataFrame:
    older = origins.index[origins < begin].intersection(rows["system"].unique())
    is_open = _at_risk(rows, older, begin)
    is_older = rows["system"].isin(older).to_numpy()
    rows = rows[~(is_older & _is_marker(rows) & (rows["time"] <= begin).to_numpy())]
    rows = pd.concat([_markers(older[is_open], begin, "start"), rows])
    never_at_risk = older.difference(rows["system"][_is_marker(rows)].unique())
    return rows[~rows["system"].isin(never_at_risk).to_numpy()]


def _end_at_last_records(
    rows: pd.DataFrame, origins: pd.Series, records: Records, notes: Notes, is_part: bool
) -> pd.DataFrame:
    """End each open record on the log's last date, or at its last row if it has fallen silent.

    To end every record at its last failure would overstate the rate. A log of ages has no common
    last date, so there each does end at its last row.
    """
    if not records.dated and (not is_part or records.logs[0].gaps):
        return rows
    last = records.rows.groupby("system")["time"].max().reindex(origins.index)
    finish = records.rows["time"].max()
    runs_on = pd.Series(False, origins.index)
    if records.dated:
        runs_on[:] = ~origins.index.isin(_fallen_silent(records))
    last = last.mask(runs_on, finish)
    last = last[_at_risk(rows, origins.index, math.inf) & (last > origins)]
    own = rows.groupby("system")["time"].max().reindex(last.index)
    # Records that all end at their own last rows need no end rows.
    if last.empty or (not is_part and (last == own).all()):
        return rows
    until = "their last record of any kind"
    if records.dated:
        until = f"the log's last date, {date_text(finish)}"
    if records.dated and len(silent := last.index[~runs_on[last.index]]):
        until += f", but only until their last row if they had long been silent ({quoted(silent)})"
    notes.warn(
        "assumed_end",
        f"No end of observation for {counted(len(last), 'system')}: taken as observed until "
        f"{until}. If they ran on, the failure rate comes out too high: use "
        f"{flag('as_of', 'WHEN')}.",
        systems=len(last),
    )
    return pd.concat([rows, _markers(last.index, last.to_numpy(), "end")])


def _fallen_silent(records: Records) -> pd.Index:
    """List the systems whose rows stop sooner before the log's last date than chance allows."""
    rows = records.rows[~records.rows["event"].isin(MARKERS)]
    # The rows of one day are seldom independent, so they count once.
    days = (rows["time"] // DAY).groupby(rows["system"].to_numpy())
    first = days.min()
    share = (days.max() - first + 1) / (records.rows["time"].max() // DAY - first + 1)
    chance = share ** (days.nunique() - 1)
    return chance.index[chance * len(records.systems) < SILENCE_LEVEL]


def _at_risk(rows: pd.DataFrame, systems: pd.Index, moment: float) -> pd.Series:
    """Tell which systems their own start and end rows leave watched just after a moment."""
    markers = rows[_is_marker(rows)].drop_duplicates(["system", "time", "event"])
    markers = markers.sort_values("time", kind="stable", ignore_index=True)
    switch = (markers["event"] == "start") * 2 - 1
    from_new = switch.groupby(markers["system"]).first() < 0
    state = from_new + (switch * (markers["time"] <= moment)).groupby(markers["system"]).sum()
    return state.reindex(systems, fill_value=1) > 0


def _is_marker(rows: pd.DataFrame) -> np.ndarray:
    return rows["event"].isin(["start", "end"]).to_numpy()


def _markers(systems: pd.Index | pd.Series, time: float | np.ndarray, event: str) -> pd.DataFrame:
    columns = {"system": systems.to_numpy(), "time": time, "event": event}
    return pd.DataFrame(columns, index=np.zeros(len(systems), dtype=int))


def _text(moment: float, records: Records) -> str:
    return date_text(moment) if records.dated else f"the age of {moment:.12g}"
