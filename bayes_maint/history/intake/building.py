"""From the selected records to a history."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_maint.errors import HistoryError, counted
from bayes_maint.history.intake import shapes
from bayes_maint.history.intake.codes import IGNORE, IN_SERVICE
from bayes_maint.history.intake.groups import Selection, chosen_rows
from bayes_maint.history.intake.in_service import find_origins
from bayes_maint.history.intake.marks import MARKS, tell_marks
from bayes_maint.history.intake.notes import Notes, quoted
from bayes_maint.history.intake.options import column_flag, flag
from bayes_maint.history.intake.periods import unfold_periods
from bayes_maint.history.intake.records import Records
from bayes_maint.history.intake.units import length_of
from bayes_maint.history.intake.window import bound, retired_systems
from bayes_maint.history.source import Problem, refuse
from bayes_maint.history.table import History, assemble


def build(records: Records, selection: Selection) -> History:
    """Make the history of some of the records, or refuse with all that is wrong in them."""
    notes, chosen = records.notes.copy(), chosen_rows(records, selection)
    rows = records.rows[chosen]
    others = set(records.rows.index[~chosen]) if records.problems else set()
    problems = [problem for problem in records.problems if problem.row not in others]
    refuse(records.sources, [*problems, *_unplaced(rows, records, selection)])
    _tell_selection(rows, records, selection, notes)
    if records.logs[0].gaps:
        rows = shapes.add_up_gaps(rows, notes)
    if retired := retired_systems(rows, records):
        notes.tell(f"Retired, and so not forecast: {quoted(retired)}.")
    tell_marks(rows[(rows["event"] != IGNORE).to_numpy()], notes)
    rows = _one_row_an_event(rows, records, notes)

    if records.dated:
        rows = rows[(rows["event"] != IN_SERVICE).to_numpy()]
        origins, rows = find_origins(rows, selection.systems, records, notes)
    elif records.options.in_service is None:
        rows = rows.replace({"event": {IN_SERVICE: "start"}})
        origins = pd.Series(0.0, index=selection.systems)
    else:
        raise HistoryError(
            f"{records.sources}: --in-service (in_service=) needs a log of dates, and this one has "
            f"ages. Leave it out, or name the dates with {column_flag('date')}."
        )
    rows = bound(rows, origins, records, notes, is_part=bool(selection.values))
    rows = _as_ages(rows, origins, records, notes)
    if rows.empty:
        raise HistoryError(
            f"{records.sources}: there are no events in the watched time. Check the options that "
            "choose rows and dates."
        )
    history = assemble(
        rows,
        records.sources,
        tuple(notes.notices),
        covariates=records.covariates,
        time_unit=records.unit,
        ties=records.options.ties or "auto",
        retired=retired,
        origins=origins if records.dated else None,
        unit_length=length_of(str(records.unit), str(records.sources)) if records.dated else 1.0,
        downtime_unit=next((log.downtime_unit for log in records.logs if log.downtime_unit), None),
    )
    return replace(history, _cautions=(*notes.cautions, *history._cautions))


def _unplaced(rows: pd.DataFrame, records: Records, selection: Selection) -> Iterator[Problem]:
    for column in selection.values:
        for row in rows.index[(rows[column] == "") & (rows["event"] == "failure")]:
            yield Problem(row, f"the failure has no {column}", f"Name each failure's {column}.")
    if not records.dated:
        for row in rows.index[(rows["event"] == IN_SERVICE) & (rows["time"] > 0)]:
            yield Problem(
                row,
                "the system is put in service at an age above 0",
                "Count times from new, or give the code another meaning with --event (events=).",
            )


def _tell_selection(
    rows: pd.DataFrame, records: Records, selection: Selection, notes: Notes
) -> None:
    for column, value in selection.values.items():
        is_blank = rows[column] == ""
        without = len(selection.systems) - rows["system"][~is_blank].nunique()
        shared = int((is_blank & rows["event"].str.startswith("pm")).sum())
        notes.tell(
            f"Only the events of {value!r} were read"
            + (f", with {counted(shared, 'PM')} of no {column} in particular" if shared else "")
            + (f"; it has none in {counted(without, 'system')}." if without else ".")
        )
        if records.logs[0].gaps:
            notes.warn(f"Gaps were taken as the times between the events of {value!r} alone.")
    if "component" in rows and "component" not in selection.values:
        parts = [part for part in rows["component"].unique() if part]
        if len(parts) > 1:
            notes.tell(
                f"The events of the components {quoted(sorted(parts))} were pooled. To read one, "
                f"use {flag('component', 'NAME')}."
            )


def _one_row_an_event(rows: pd.DataFrame, records: Records, notes: Notes) -> pd.DataFrame:
    first, last = records.logs[0], records.logs[-1]
    columns = ["system", "time", "event", *(mark for mark in MARKS if mark in rows)]
    if records.options.times == "periods":
        return unfold_periods(shapes.drop_ignored(rows, notes), records, notes)[[*columns, "count"]]
    if "start" in rows:
        is_sure = records.options.headings("stop") is not None
        rows = shapes.unfold_intervals(rows, records.sources, is_sure=is_sure)
    rows = shapes.drop_ignored(rows, notes)
    if "count" in rows:
        rows = shapes.repeat_counted(rows)
    if last is not first:
        rows = shapes.count_once(rows, notes, dated=first.dated, has_events="event" in last.roles)
    return rows[columns]


def _as_ages(
    rows: pd.DataFrame, origins: pd.Series, records: Records, notes: Notes
) -> pd.DataFrame:
    if records.dated and records.unit:
        elapsed = rows["time"].to_numpy() - origins.reindex(rows["system"]).to_numpy()
        ages = np.maximum(elapsed, 0) / length_of(records.unit, str(records.sources))
        rows = rows.assign(time=ages)
        notes.tell(f"Ages are calendar {records.unit}: the systems are taken to run all the time.")
    if records.dated or "start" in records.rows or "count" in rows:
        # Watching from new is the rule, and needs no row.
        rows = rows[~((rows["event"] == "start") & (rows["time"] == 0)).to_numpy()]
    return rows
