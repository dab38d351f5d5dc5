"""Making a history of rows whose cells are valid, if the rows agree with each other."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_maint.arrays import run_ends
from bayes_maint.errors import HistoryError, counted
from bayes_maint.history.at_risk import at_risk_stretches, locate, order_markers
from bayes_maint.history.calendar import DAY, Calendar, early_end_notices, silence_notices
from bayes_maint.history.event_table import (
    CENSORED,
    CORRECTIVE,
    COUNT,
    COUNTED,
    DOWNTIME,
    FAILURE,
    NO_ACTION,
    RECORD,
    RETIRED,
    SIZE,
    STOPS_RISK,
    EventTable,
)
from bayes_maint.history.source import Problem, Sources, refuse
from bayes_maint.history.table import (
    DETAIL,
    RECORDED_MARKS,
    History,
    Premises,
    natural_order,
    pm_event,
)
from bayes_maint.history.ties import (
    Clock,
    TieRule,
    choose_rule,
    merge_stops,
    separate,
    within_a_day,
)
from bayes_maint.notices import Notice, joined


def assemble(
    frame: pd.DataFrame,
    source: str | Sources,
    notices: tuple[Notice, ...] = (),
    *,
    covariates: pd.DataFrame | None = None,
    readings: pd.DataFrame | None = None,
    time_unit: str | None = None,
    ties: str | TieRule = "separate",
    retired: Collection[str] = (),
    origins: pd.Series | None = None,
    unit_length: float = 1.0,
    downtime_unit: str | None = None,
    premises: Premises | None = None,
    duplicates: Notice | None = None,
) -> History:
    """Make a history of valid cells, indexed by row number, if the rows agree with each other.

    With a ``count`` column, each failure row stands for the period since the system's row before.
    The `origins` of a dated log say by name when each system was new, as `Calendar.of` takes them.
    A warning of `duplicates` joins that of ties, since it has the same cause.
    """
    source = Sources(source) if isinstance(source, str) else source
    systems = sorted(frame["system"].unique(), key=natural_order)
    pm_types = sorted(e.removeprefix("pm:") for e in frame["event"].unique() if e.startswith("pm"))
    actions = {"failure": CORRECTIVE, "start": NO_ACTION, "end": NO_ACTION}
    actions |= {pm_event(name): CORRECTIVE + 1 + index for index, name in enumerate(pm_types)}
    clock = Clock.of(frame["time"].to_numpy())
    rows = frame.assign(
        row=frame.index,
        unit=pd.Index(systems).get_indexer(frame["system"]),
        tick=clock.ticks,
        action=frame["event"].map(actions),
    )
    rows = rows.assign(marker=rows["action"] == NO_ACTION)
    rows = rows.sort_values(["unit", "tick", "marker", "action", "row"], ignore_index=True)
    rows = order_markers(rows)
    stretches = at_risk_stretches(rows, source)
    if details := sorted(n for n, x in frame.items() if n.startswith(DETAIL) and x.count()):
        rows[RECORD] = rows.index

    repairs = locate(rows[~rows["marker"]], stretches)
    told: list[Notice] = []
    tie_cautions: list[Notice] = []
    if COUNT in frame:
        _require_pms_at_edges(repairs, source)
        ties, repairs["moment"] = TieRule(), clock.times[repairs["tick"]]
    else:
        if isinstance(ties, str):
            ties, tie_cautions = choose_rule(ties, repairs, clock)
            if origins is not None:
                ties = within_a_day(ties, repairs, clock, DAY / unit_length)
        if ties.stops:
            repairs, told = merge_stops(repairs)
        repairs["moment"], moved = separate(repairs, rows, clock, ties)
        tie_cautions += moved
    if duplicates:
        tie_cautions[:1] = [joined(tie_cautions[0], duplicates) if tie_cautions else duplicates]
    premises = premises or Premises()
    if premises.excludes_downtime or premises.merge_window:
        is_down = premises.excludes_downtime and repairs[DOWNTIME] > 0
        is_merging = (repairs["action"] == CORRECTIVE) & (premises.merge_window > 0)
        repairs[STOPS_RISK] = (is_merging | is_down).astype(float)
    events = _event_table(repairs, stretches, clock)
    is_retirement = run_ends(events.system) & pd.Index(systems).isin(retired)[events.system]
    events = replace(events, event=np.where(is_retirement, RETIRED, events.event))
    if not events.at_risk.any():
        raise HistoryError(
            f"{source}: no system was observed for any length of time. Add the failures, or an "
            "end row at the age that each system has reached."
        )
    cautions = (*tie_cautions, *_unobserved_notices(repairs, source), *_open_end_notices(rows))
    calendar = None
    if origins is not None:
        calendar = Calendar.of(origins.reindex(systems).to_numpy(), unit_length)
        cautions += tuple(early_end_notices(calendar, events, systems))
    if calendar or not premises.true_ages:
        cautions += tuple(silence_notices(calendar, events))
    columns = ["system", "time", "event", *(mark for mark in RECORDED_MARKS if mark in frame)]
    known = pd.DataFrame(covariates).reindex(pd.Index(systems, name="system"))
    return History(
        systems=tuple(systems),
        pm_types=tuple(pm_types),
        notices=(*notices, *cautions, *told),
        time_unit=time_unit,
        _covariates=known.astype({n: object for n, x in known.items() if x.dtype.kind != "f"}),
        _frame=rows[columns + details].astype(
            {"system": str, "event": str} | dict.fromkeys(details, "string")
        ),
        _events=events,
        _ties=ties,
        _calendar=calendar,
        _downtime_unit=downtime_unit,
        _readings=_sorted_readings(readings, systems),
        _premises=premises,
    )


def _sorted_readings(readings: pd.DataFrame | None, systems: list[str]) -> pd.DataFrame:
    """Keep these systems' readings in their order, and the last of any at one age."""
    if readings is None or readings.empty:
        return pd.DataFrame()
    unit = pd.Index(systems).get_indexer(readings.index.get_level_values(0))
    table = readings.set_axis([unit, readings.index.get_level_values(1).astype(float)])[unit >= 0]
    table = table.groupby(level=[0, 1]).last().sort_index(axis=1)
    unit, age = (table.index.get_level_values(level).to_numpy() for level in (0, 1))
    table = table.astype({name: "string" for name, x in table.items() if x.dtype.kind != "f"})
    return table.set_axis([np.array(systems, dtype=object)[unit], age])


def _event_table(repairs: pd.DataFrame, stretches: pd.DataFrame, clock: Clock) -> EventTable:
    failure = (repairs["action"] == CORRECTIVE) & (repairs["stretch"] >= 0)
    # A failure moved past the opening of a stretch of no length takes the end with it.
    finish = clock.times[stretches["finish"]]
    np.maximum.at(finish, repairs["stretch"][failure], repairs["moment"][failure])
    action = np.concatenate([repairs["action"], np.full(2 * len(stretches), NO_ACTION)])
    is_failure = action == CORRECTIVE
    unmarked = np.full(2 * len(stretches), np.nan)
    marks = [mark for mark in (*RECORDED_MARKS, SIZE, RECORD, STOPS_RISK) if mark in repairs]
    return EventTable.of_events(
        system=np.concatenate([repairs["unit"], stretches["unit"], stretches["unit"]]),
        time=np.concatenate([repairs["moment"], clock.times[stretches["begin"]], finish]),
        event=np.where(is_failure, COUNTED if COUNT in marks else FAILURE, CENSORED),
        action=np.where(is_failure & (COUNT in marks), NO_ACTION, action),
        marks={mark: np.concatenate([repairs[mark], unmarked]) for mark in marks},
        switch=np.repeat([0, 1, -1], [len(repairs), len(stretches), len(stretches)]),
    )


def _require_pms_at_edges(repairs: pd.DataFrame, source: Sources) -> None:
    first = repairs.drop_duplicates(["unit", "tick"])
    inside = first[(first["action"] != CORRECTIVE) & (first["stretch"] >= 0) & ~first["opening"]]
    way_out = "Move the PM to the period's start or stop, or split the period and its count there."
    refuse(
        source,
        (
            Problem(
                pm.row, f"system {pm.system!r} has a PM within a period, at {pm.time:.12g}", way_out
            )
            for pm in inside.itertuples()
        ),
    )


def _unobserved_notices(repairs: pd.DataFrame, source: Sources) -> list[Notice]:
    unobserved = repairs[(repairs["action"] == CORRECTIVE) & (repairs["stretch"] < 0)]
    if unobserved.empty:
        return []
    text = (
        f"{counted(len(unobserved), 'failure')} outside the watched time (the first in "
        f"{source.row(unobserved['row'].min())}): the repair changes the system's state, but the "
        "failure is not counted. Move the start row if it should be."
    )
    return [Notice("events_left_out", text, events=len(unobserved))]


def _open_end_notices(rows: pd.DataFrame) -> list[Notice]:
    last_markers = rows[rows["marker"]].groupby("unit")["event"].last()
    unended = rows["unit"].nunique() - int((last_markers == "end").sum())
    if not unended:
        return []
    text = (
        f"{counted(unended, 'system')} without an end row: taken as observed until the last row. "
        "If any ran on, the failure rate comes out too high: add end rows, or use --as-of "
        "(in Python, as_of=)."
    )
    return [Notice("assumed_end", text, systems=unended)]
