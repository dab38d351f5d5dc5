"""From the selected records to a history."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_maint.errors import HistoryError, counted, suggest
from bayes_maint.history.assembly import assemble
from bayes_maint.history.intake import lives, outages, shapes
from bayes_maint.history.intake.codes import IGNORE, IN_SERVICE, MARKERS, RENEWED
from bayes_maint.history.intake.covariates import find_covariates, readings_by_age
from bayes_maint.history.intake.groups import Selection, chosen_rows
from bayes_maint.history.intake.in_service import find_origins, without_origin_rows
from bayes_maint.history.intake.marks import MARKS, tell_marks
from bayes_maint.history.intake.modification import (
    require_both_sides,
    take_modifications,
    with_modifications,
)
from bayes_maint.history.intake.notes import Notes, quoted
from bayes_maint.history.intake.periods import unfold_periods
from bayes_maint.history.intake.records import Records
from bayes_maint.history.intake.units import length_of
from bayes_maint.history.intake.window import (
    bound,
    retired_systems,
    unwatched_stretches,
    without_stretches,
)
from bayes_maint.history.source import Problem, column_flag, flag, refuse
from bayes_maint.history.table import DETAIL, History, Premises, pm_type_name
from bayes_maint.notices import Notice


def build(records: Records, selection: Selection) -> History:
    """Make the history of some of the records, or refuse with all that is wrong in them."""
    notes = records.notes.copy()
    chosen = chosen_rows(records, selection)
    rows = records.rows[chosen]
    others = set(records.rows.index[~chosen]) if records.problems else set()
    problems = [problem for problem in records.problems if problem.row not in others]
    refuse(records.sources, [*problems, *_unplaced(rows, records, selection)])
    _tell_selection(rows, records, selection, notes)
    rows, duplicates = _without_duplicates(rows, records, notes)
    if records.logs[0].gaps:
        rows = shapes.add_up_gaps(rows, notes)
    rows, modified = take_modifications(rows, selection.systems, records, notes)
    lives.require_one_clock(rows, records)
    if retired := retired_systems(rows, records):
        notes.tell(f"Retired, and so not forecast: {quoted(retired)}.")
    tell_marks(rows[(rows["event"] != IGNORE).to_numpy()], notes)
    origins, rows = _origins(_one_row_an_event(rows, records, notes), selection, records, notes)
    rows = bound(rows, origins, records, notes, is_part=bool(selection.values))
    length = 1.0
    if records.dated:
        length = length_of(str(records.unit), str(records.sources), records.options.hours_per_day)
    rows = _without_dead_time(rows, origins, length, records, notes)
    readings = with_modifications(records.readings, modified, rows, origins)
    rows = _as_ages(rows, origins, length, records, notes)
    if rows.empty:
        raise HistoryError(
            f"{records.sources}: there are no events in the observed time. Check the options that "
            "choose rows and dates."
        )
    rows, units = _units(rows, retired, records, notes)
    # Counts between a start and a stop tie by being counted, which says nothing of stops.
    is_counted = {"start", "count"} <= set(records.rows)
    premises = replace(_premises(records, notes), is_modified=not modified.empty)
    history = assemble(
        _with_details(rows, records),
        records.sources,
        tuple(notes.notices),
        covariates=_covariates(rows, units, records),
        readings=readings_by_age(readings, units, origins, length),
        time_unit=records.unit,
        ties=records.options.ties or ("separate" if is_counted else "auto"),
        retired=units.index[units["is_retired"]],
        origins=units["parent"].map(origins) + units["born"] * length if records.dated else None,
        unit_length=length,
        downtime_unit=next((log.downtime_unit for log in records.logs if log.downtime_unit), None),
        premises=premises,
        duplicates=duplicates,
    )
    if premises.is_modified:
        require_both_sides(history, records.sources)
    return history


def _premises(records: Records, notes: Notes) -> Premises:
    options = records.options
    if options.unknown_ages:
        notes.tell("Time 0 is when the log began, and the systems' true ages are unknown.")
    if on_condition := _types_on_condition(records):
        notes.tell(f"PM done on a warning sign, and not to a plan: {quoted(on_condition)}.")
    return Premises(
        pm_on_condition=on_condition,
        true_ages=not (options.unknown_ages or notes.assumed_origins),
        one_life=options.layout == "lives",
        excludes_downtime=outages.ages_run_while_down(records),
        merge_window=outages.merge_window(records) or 0.0,
        knowledge=options.knowledge,
        earlier=None if options.earlier is None else str(options.earlier),
    )


def _types_on_condition(records: Records) -> tuple[str, ...]:
    """Check the types against the whole log, since one of its groups may lack some."""
    given = records.options.pm_on_condition
    if not given:
        return ()
    events = records.rows["event"].unique()
    known = sorted(event.removeprefix("pm:") for event in events if event.startswith("pm"))
    if not known:
        raise HistoryError(
            f"{records.sources}: the log has no PM, so none was done on condition. Leave out "
            "--pm-on-condition (pm_on_condition=), or give a code the meaning pm with --event "
            "(events=)."
        )
    named = known if given is True else [pm_type_name(x).removeprefix("pm:") for x in given]
    for name in named:
        if name not in known:
            raise HistoryError(
                f"{records.sources}: --pm-on-condition (pm_on_condition=) names {name!r}, which is "
                f"no type of PM in the log. {suggest(name, known)}"
            )
    return tuple(name for name in known if name in named)


def _without_duplicates(
    rows: pd.DataFrame, records: Records, notes: Notes
) -> tuple[pd.DataFrame, Notice | None]:
    """Drop exact duplicates on request, or else give a warning of them."""
    is_repeat = rows["repeats"] & (rows["event"] != IGNORE)
    asked = records.options.duplicates
    if asked != "drop":
        is_repeat &= ~rows["event"].isin(MARKERS)
    if not is_repeat.any():
        return rows, None
    found = (
        f"{counted(is_repeat.sum(), 'exact duplicate')} of an earlier row (the first in "
        f"{records.sources.row(rows.index[is_repeat][0])})"
    )
    if asked is None and records.options.ties != "stop":
        text = f"Kept {found}; if entered twice, use {flag('duplicates', 'drop')}."
        return rows, Notice("duplicate_rows", text, duplicates=is_repeat.sum())
    notes.tell(f"{'Left out' if asked == 'drop' else 'Kept'} {found}.")
    return rows[~is_repeat] if asked == "drop" else rows, None


def _without_dead_time(
    rows: pd.DataFrame, origins: pd.Series, length: float, records: Records, notes: Notes
) -> pd.DataFrame:
    """Merge the rows that record one event, and leave out the time in which none could count."""
    last = rows.groupby("system")["time"].max()
    rows, stretches = unwatched_stretches(rows, records, notes)
    if outages.ages_run_while_down(records):
        rows, down = outages.merge_outages(rows, length, records, notes)
        stretches.append(down)
    if (window := outages.merge_window(records)) is not None:
        rows, after = outages.merge_close_events(rows, window, length, records, notes)
        stretches.append(after)
    return without_stretches(rows, pd.concat(stretches), origins, last) if stretches else rows


def _origins(
    rows: pd.DataFrame, selection: Selection, records: Records, notes: Notes
) -> tuple[pd.Series, pd.DataFrame]:
    if records.dated:
        rows = rows[(rows["event"] != IN_SERVICE).to_numpy()]
        return find_origins(rows, selection.systems, records, notes)
    if records.options.in_service is not None:
        raise HistoryError(
            f"{records.sources}: --in-service (in_service=) needs a log of dates, and this one has "
            f"ages. Leave it out, or name the dates with {column_flag('date')}."
        )
    origins = pd.Series(0.0, index=selection.systems)
    rows = rows.replace({"event": {IN_SERVICE: "start"}})
    return origins, without_origin_rows(rows, origins, records, notes)


def _units(
    rows: pd.DataFrame, retired: list[str], records: Records, notes: Notes
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Name each unit in the rows, and list its ``parent``, the age ``born`` and ``is_retired``."""
    columns = list(rows)
    if records.options.layout == "lives":
        retired = [*retired, *rows["system"][(rows["event"] == "failure").to_numpy()]]
        notes.tell("A unit that failed has ended its one life, and is not forecast.")
    counts = records.rows.groupby("system")["units"].max() if "units" in records.rows else None
    if (rows["event"] == RENEWED).any():
        rows = lives.split_at_renewals(rows, notes)
    if counts is not None and (counts != 1).any():
        rows = lives.repeat_units(rows, counts, notes)
    units = rows.drop_duplicates("system").set_index("system", drop=False)
    parent = units.get("parent", units["system"])
    is_retired = parent.isin(retired) | units.get("is_replaced", False)
    return rows[columns], pd.DataFrame(
        {"parent": parent, "born": units.get("born", 0.0), "is_retired": is_retired}
    )


def _covariates(rows: pd.DataFrame, units: pd.DataFrame, records: Records) -> pd.DataFrame:
    """Give each unit what is known of its name, and what its own rows say besides."""
    known = records.covariates.reindex(units["parent"]).set_axis(units.index)
    if not (units["born"] > 0).any():
        return known
    # A renewal's own row may describe either unit.
    own = rows["system"][~rows.index.isin(records.rows.index[records.rows["event"] == RENEWED])]
    own = own[~own.index.duplicated()]
    tables = [(log.roles, own.reindex(log.rows.index)) for log in records.logs]
    found = find_covariates(tables, records.options, Notes()).reindex(units.index)
    return known.join(found.drop(columns=known.columns, errors="ignore"))


def _with_details(rows: pd.DataFrame, records: Records) -> pd.DataFrame:
    details = records.details.reindex(rows.index).add_prefix(DETAIL)
    is_repair = ~rows["event"].isin(MARKERS).to_numpy()
    columns = {name: x.where(is_repair) for name, x in details.items()}
    return rows.assign(**{name: x.to_numpy() for name, x in columns.items() if x.nunique() > 1})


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
            notes.warn(
                "gaps_or_ages",
                f"Gaps were taken as the times between the events of {value!r} alone.",
            )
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
    if first.periods:
        return unfold_periods(shapes.drop_ignored(rows, notes), records, notes)[[*columns, "count"]]
    if records.options.layout == "lives":
        return lives.end_lives(shapes.drop_ignored(rows, notes), records)[columns]
    if "start" in rows:
        is_sure = records.options.headings("stop") is not None
        roles = (first if "start" in first.roles else last).roles
        headings = roles.heading("start"), roles.heading("date" if records.dated else "time")
        rows = shapes.unfold_intervals(rows, records.sources, None if is_sure else headings)
    rows = shapes.drop_ignored(rows, notes)
    if "count" in rows:
        rows = shapes.repeat_counted(rows)
    if last is not first:
        rows = shapes.count_once(rows, notes, dated=first.dated, has_events="event" in last.roles)
    return rows[columns]


def _as_ages(
    rows: pd.DataFrame, origins: pd.Series, length: float, records: Records, notes: Notes
) -> pd.DataFrame:
    if records.dated:
        elapsed = rows["time"].to_numpy() - origins.reindex(rows["system"]).to_numpy()
        rows = rows.assign(time=np.maximum(elapsed, 0) / length)
        unit = records.unit
        if length != length_of(str(unit), str(records.sources)):
            notes.tell(
                f"Ages are running {unit}, at {records.options.hours_per_day:g} hours a day."
            )
        elif outages.ages_run_while_down(records):
            notes.tell(f"Ages are calendar {unit}, and run on while a system is down.")
        else:
            notes.tell(f"Ages are calendar {unit}: the systems are taken to run all the time.")
    if records.dated or "start" in records.rows or "count" in rows:
        # Watching from new is the rule, and needs no row.
        rows = rows[~((rows["event"] == "start") & (rows["time"] == 0)).to_numpy()]
    return rows
