"""Finding the columns that a model names: of the systems, of their readings, or of the repairs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.errors import MissingColumnError, ModelError, is_number, suggest
from bayes_maint.history.calendar import Calendar
from bayes_maint.history.event_table import EventTable
from bayes_maint.history.labels import SYSTEM
from bayes_maint.history.table import (
    BLANK,
    History,
    calendar_of,
    columns_of,
    details_of,
    events_of,
    natural_order,
    readings_of,
)
from bayes_maint.model import covariates
from bayes_maint.model.covariates import SEASON, SEASON_TERMS, Readings, Term
from bayes_maint.model.pooling import Grouping, Roster
from bayes_maint.model.process import Process
from bayes_maint.model.varying import Varying

_TAKEN_DIMS = ("chain", "draw", "spell", "repair", "period", "step", "failure", "gap")
_MOST_SEGMENTS = 5_000_000  # As many as a file may have rows.
_MONTHS_AHEAD = 12, 600  # A replicate may outlive its record; later seasons are at their mean.
_MONTH = 2_629_746e6  # In microseconds, on average.


@dataclass(frozen=True)
class Columns:
    """What a model can draw on.

    Attributes
    ----------
    systems : pandas.DataFrame
        By the system's name.
    readings : pandas.DataFrame
        By the system's name and the age from which they hold.
    details : pandas.DataFrame
        By row of `events`. Without events, they are a pool for every kind of repair.
    """

    systems: pd.DataFrame
    readings: pd.DataFrame = field(default_factory=pd.DataFrame)
    details: pd.DataFrame = field(default_factory=pd.DataFrame)
    events: EventTable | None = None
    calendar: Calendar | None = None

    @classmethod
    def of(cls, history: History) -> Columns:
        """Take a history's."""
        tables = columns_of(history), readings_of(history), details_of(history)
        return cls(*tables, events_of(history), calendar_of(history))

    @property
    def today(self) -> np.ndarray:
        """Each system's age at its last record."""
        return self.events.ages if self.events else np.zeros(len(self.systems))


def with_covariates(
    process: Process,
    settings: Mapping[str, Any],
    exposure: str | None,
    columns: Columns,
    ahead: float = 0.0,
    paths: Mapping[str, Any] | None = None,
) -> Process:
    """Add the terms of a model's covariates; those that change follow `paths` from today."""
    terms: list[Term] = []
    known = [*columns.systems, *columns.readings]
    for name, setting in settings.items():
        if name == SEASON and name not in known and columns.calendar:
            terms += covariates.season_terms(setting)
        else:
            values = _recorded(covariates.source_of(name, known), columns)
            terms += covariates.terms_of(name, setting, values)
    terms += [covariates.exposure_term(_recorded(exposure, columns))] if exposure else []
    changing = list(dict.fromkeys(x.source for x in terms if x.source not in columns.systems))
    table = _segments(changing, columns, ahead, paths or {}) if changing else pd.DataFrame()
    terms = [
        replace(x.on(table[x.source]), changes=True)
        if x.source in changing
        else x.on(columns.systems[x.source])
        for x in terms
    ]
    if not changing:
        return replace(process, covariates=tuple(terms))
    owner, start = (table.index.get_level_values(level).to_numpy() for level in (0, 1))
    own = tuple(x for x in terms if x.changes)
    fleet = np.arange(len(columns.systems))
    readings = Readings(own, owner, start, fleet, columns.today)
    return replace(process, covariates=tuple(terms), readings=readings)


def with_groupings(process: Process, columns: Columns) -> Process:
    """Find the levels of each column by which a parameter varies."""
    varying = {p.name: p.setting for p in process.declared if isinstance(p.setting, Varying)}
    groupings = {}
    for column in dict.fromkeys(x.column for x in varying.values()):
        names = {name for name, x in varying.items() if x.column == column}
        is_taken = column in _TAKEN_DIMS or any(column == p.name for p in process.declared)
        dim = column + ("_level" if is_taken else "")
        if column == SYSTEM or column in columns.systems:
            systems = columns.systems
            labels = labelled(systems[column] if column != SYSTEM else systems.index.to_series())
            levels = pd.Index(sorted(labels.unique(), key=natural_order))
            groupings[column] = Grouping(dim, tuple(levels), levels.get_indexer(labels))
        else:
            groupings[column] = _of_repairs(process, names, column, dim, columns)
            if not all(varying[name].pooled for name in names):
                raise ModelError(f"The levels of {column!r}, a column of the repairs, are pooled.")
        if len(groupings[column].levels) < 2 and all(varying[name].pooled for name in names):
            raise ModelError(f"{column!r} has only one level here, so nothing can vary by it.")
    return replace(process, groupings=groupings)


def labelled(values: pd.Series) -> pd.Series:
    """Spell values as levels: 3.0 as 3, and a missing one as a level of its own."""
    names = {x: f"{x:.12g}" if is_number(x) else str(x) for x in values.dropna().unique()}
    return values.astype(object).map(names).fillna(BLANK).astype(object)


def _of_repairs(
    process: Process, names: set[str], column: str, dim: str, columns: Columns
) -> Grouping:
    if column not in columns.details:
        known = [SYSTEM, *columns.systems, *columns.details]
        raise MissingColumnError(f"No column {column!r} to vary by. {suggest(column, known)}")
    for name in names - {p.name for x in process.actions for p in process.parameters_of(x)}:
        raise ModelError(
            f"{column!r} differs between the rows of one system, so only a repair's factors can "
            f"vary by it, and not {name}. Choose a column of the systems."
        )
    labels = labelled(columns.details[column])
    events = columns.events
    size = len(columns.systems)
    rows = {
        action.prefix: np.isin(events.action, action.codes)
        if events
        else np.full(len(labels), True)
        for action in process.actions
        if any(p.name in names for p in process.parameters_of(action))
    }
    seen = labels[np.any(list(rows.values()), axis=0)]
    levels = pd.Index(sorted((seen if len(seen) else labels).unique(), key=natural_order))
    rosters = {}
    for prefix, own in rows.items():
        edges = np.searchsorted(events.system[own] if events else [], np.arange(size + 1))
        recorded = levels.get_indexer(labels[own]) if own.any() else np.arange(len(levels))
        rosters[prefix] = Roster(recorded, edges)
    return Grouping(dim, tuple(levels), rosters=rosters)


def _recorded(source: str, columns: Columns) -> pd.Series:
    """Give a column's values by system, with a missing one for a system that has no reading."""
    if source in columns.systems:
        return columns.systems[source]
    if source in columns.readings:
        values = columns.readings[source].dropna().droplevel(1)
        lacking = columns.systems.index.difference(values.index)
        return pd.concat([values, values[:0].reindex(lacking)]) if len(lacking) else values
    if source in columns.details:
        raise ModelError(
            f"{source!r} is recorded at the events only, so its value between them is not known. "
            "Give it in start-stop rows or in a table of readings; or let a repair's factor be "
            "Varying by it."
        )
    if source == SEASON:
        raise ModelError("The season needs a log of dates.")
    known = [*columns.systems, *columns.readings]
    way_out = suggest(source, known) if known else "There are none."
    raise MissingColumnError(
        f"No covariate {source!r}: a column with one value for each system. {way_out}"
    )


def _segments(
    sources: list[str], columns: Columns, ahead: float, paths: Mapping[str, Any]
) -> pd.DataFrame:
    """Tabulate these sources by the system's number and by each age at which one changes."""
    fleet = np.arange(len(columns.systems))
    today = columns.today
    parts = []
    for source in (source for source in sources if source not in SEASON_TERMS):
        values = columns.readings[source].dropna()
        system = columns.systems.index.get_indexer(values.index.get_level_values(0))
        age = values.index.get_level_values(1).to_numpy()
        path = _as_path(source, paths[source]) if source in paths else {}
        is_first = np.diff(system, prepend=-1) != 0
        kept = is_first | (age < today[system] + min(path, default=np.inf))
        parts.append(pd.DataFrame({source: values.to_numpy()}, [system, age * ~is_first])[kept])
        parts += [pd.DataFrame({source: x}, [fleet, today + time]) for time, x in path.items()]
    if SEASON_TERMS[0] in sources:
        parts += _seasons(columns, ahead)
    return pd.concat(parts).groupby(level=[0, 1]).last().groupby(level=0).ffill()


def _as_path(source: str, given: Any) -> dict[float, Any]:
    path = dict(given.items()) if hasattr(given, "items") else {0.0: given}
    are_times = all(is_number(time) and 0 <= time < np.inf for time in path)
    if not (are_times and all(np.ndim(x) == 0 and pd.notna(x) for x in path.values())):
        raise ModelError(
            f"A path of {source} maps times ahead, 0 or more, to values, as in {{0: 1.2, 90: 0.8}}."
        )
    return path


def _seasons(columns: Columns, ahead: float) -> list[pd.DataFrame]:
    """Give each calendar month's sine and cosine, and 0 before the record and long after it."""
    calendar = columns.calendar
    events = columns.events
    assert calendar
    assert events
    fleet = np.arange(events.systems)
    entry = events.ages.copy()
    np.minimum.at(entry, events.system[events.at_risk], events.start[events.at_risk])
    first, last = (
        calendar.dates(fleet, age).to_numpy().astype("datetime64[M]").astype(int)
        for age in (entry, events.ages)
    )
    counts = (
        last + 1 - first + int(np.clip(ahead * calendar.unit_length / _MONTH + 2, *_MONTHS_AHEAD))
    )
    if counts.sum() > _MOST_SEGMENTS:
        raise ModelError(
            f"The season needs a row for each system and month, {counts.sum():,} here, and the "
            f"limit is {_MOST_SEGMENTS:,}. Read fewer systems or years."
        )
    system = fleet.repeat(counts)
    ends = np.cumsum(counts)
    month = np.arange(len(system)) + (first - ends + counts)[system]
    moment = month.astype("datetime64[M]").astype("datetime64[us]").astype(float)
    age = np.maximum(moment - calendar.origins[system], 0) / calendar.unit_length
    angle = 2 * np.pi * (month % 12 + 0.5) / 12
    waves = np.column_stack([np.sin(angle), np.cos(angle)])
    waves[ends - 1] = 0.0
    before = pd.DataFrame(0.0, [fleet, 0.0 * fleet], SEASON_TERMS)
    return [before, pd.DataFrame(waves, [system, age], SEASON_TERMS)]
