"""The columns without a role: what describes a system, labels a repair, or changes with time."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator

import numpy as np
import pandas as pd

from bayes_maint.errors import HistoryError, counted
from bayes_maint.history.intake.cells import (
    Cells,
    column_name,
    is_blank,
    is_error,
    is_nameless,
    labels,
)
from bayes_maint.history.intake.log import Log
from bayes_maint.history.intake.notes import Notes, quoted
from bayes_maint.history.intake.numbers import read_numbers
from bayes_maint.history.intake.options import Options
from bayes_maint.history.intake.roles import Roles, find_roles
from bayes_maint.history.intake.timestamps import read_timestamps
from bayes_maint.history.source import column_flag, refuse

_MOST_LEVELS = 1000  # A column with more is free text, or names the rows.


def find_covariates(
    tables: Iterable[tuple[Roles, pd.Series]], options: Options, notes: Notes
) -> pd.DataFrame:
    """Collect the spare columns that are constant within each system, given each row's system."""
    found: dict[str, pd.Series] = {}
    unused: dict[str, str] = {}
    for roles, systems in tables:
        for column in roles.spare().values():
            if (errors := is_error(column)).any():
                notes.tell(
                    f"{column.name!r} has {counted(errors.sum(), 'error')}, taken as missing. The "
                    f"first is {column[errors].iloc[0]}."
                )
                column = column.astype(object).mask(errors, "")
            name = column_name(column.name)
            text = labels(column)
            if (text == "").all():
                continue
            values = _typed(column, text, roles.cells, options, notes).set_axis(systems).dropna()
            values = pd.concat([found[name], values]) if name in found else values
            by_system = values.groupby(level=0, sort=False)
            if (
                not name
                or is_nameless(column.name)
                or name in unused
                or (by_system.nunique() > 1).any()
            ):
                found.pop(name, None)
                unused[name] = column.name
            else:
                found[name] = by_system.first()
    if unused:
        notes.tell(
            f"Columns not used as the systems' own, as they have no name or vary within a system: "
            f"{quoted(unused.values())}."
        )
    return pd.DataFrame(found)


def _typed(
    column: pd.Series, text: pd.Series, cells: Cells, options: Options, notes: Notes
) -> pd.Series:
    """Give floats if every filled cell is a number, else text. "007" is a code and no number."""
    words = text.where(text != "", np.nan)
    if column.dtype.kind in "bmM" or isinstance(column.dtype, pd.CategoricalDtype):
        return words
    if pd.Series(text.unique(), dtype=object).str.match("0[0-9]").any():
        return words
    try:
        numbers = read_numbers(column, cells, options.decimal)
    except HistoryError as error:
        notes.tell(f"{column.name!r} was kept as text. {' '.join(str(error).splitlines())}")
        return words
    return numbers if numbers.notna().any() and is_blank(text[numbers.isna()]).all() else words


def find_details(logs: list[Log], constant: Collection[str]) -> pd.DataFrame:
    """Collect, by row, the logs' columns that have levels, such as a crew."""
    parts: dict[str, list[pd.Series]] = {}
    for log in logs:
        for name, column in _named(log.roles, constant):
            text = labels(column)
            parts.setdefault(name, []).append(text[text != ""])
    found = {name: pd.concat(own) for name, own in parts.items()}
    return pd.DataFrame(
        {n: x for n, x in found.items() if x.nunique() <= min(len(x) - 1, _MOST_LEVELS)},
        dtype=object,
    )


def find_readings(
    log: Log, table: Cells | None, constant: Collection[str], options: Options, notes: Notes
) -> pd.DataFrame:
    """Collect values by system and the time from which they hold: a start, or a reading's own."""
    parts = []
    if "start" in log.rows and options.layout != "lives":
        own = _by_time(log.roles, log.rows["system"], log.rows["start"], constant, options, Notes())
        is_text = [x.dtype.kind != "f" and x.nunique() >= x.count() for _, x in own.items()]
        parts.append(own.loc[:, ~np.array(is_text, bool)])
    if table is not None:
        parts.append(_read_table(table, log, constant, options, notes))
    parts = [part for part in parts if part.size]
    if not parts:
        return pd.DataFrame()
    found = pd.concat(parts)
    notes.tell(
        f"Kept as covariates that change with time: {quoted(found.columns)}. A model uses them "
        "only if they are named, as with --covariates (covariates=)."
    )
    return found


def readings_by_age(
    readings: pd.DataFrame, units: pd.DataFrame, origins: pd.Series, length: float
) -> pd.DataFrame | None:
    """Give each unit its name's readings, by its own age; those from before it was new are at 0."""
    if readings.empty:
        return None
    readings = readings.sort_index(level=1, kind="stable", sort_remaining=False)
    parent, time = (readings.index.get_level_values(level) for level in (0, 1))
    rows = pd.DataFrame({"parent": parent, "row": np.arange(len(readings))})
    pairs = rows.merge(units[["parent", "born"]].rename_axis("unit").reset_index(), on="parent")
    age = (time[pairs["row"]] - pairs["parent"].map(origins)) / length - pairs["born"]
    return readings.iloc[pairs["row"]].set_axis([pairs["unit"], np.maximum(age, 0.0)])


def _read_table(
    cells: Cells, log: Log, constant: Collection[str], options: Options, notes: Notes
) -> pd.DataFrame:
    clock = "date" if log.dated else "time"
    roles = find_roles(cells, options, ("system", "date", "time"))
    if log.dated and "date" not in roles and "time" in roles:
        roles.give("date", roles.indices["time"])
    roles.drop("time" if log.dated else "date")
    for role in (clock, *(["system"] if "system" in log.roles else [])):
        if role not in roles:
            raise HistoryError(
                f"{cells.source}: the readings need a column for the {role}, as the log has. Name "
                f"it with {column_flag(role)}."
            )
    rows, _, problems = read_timestamps(roles, log.unit, options, notes, dated=log.dated)
    refuse(cells.source, [*cells.problems, *problems])
    systems = labels(roles["system"]) if "system" in log.roles else pd.Series("1", rows.index)
    for name in {name for name, _ in _named(roles, ())} & set(constant):
        raise HistoryError(f"{cells.source}: {name!r} is a column of the systems too. Rename one.")
    found = _by_time(roles, systems, rows["time"], (), options, notes)
    if not found.size:
        raise HistoryError(f"{cells.source}: there are no readings. Add a column of them.")
    if found.index.has_duplicates and (found.groupby(level=[0, 1]).nunique() > 1).any(axis=None):
        notes.warn(
            "tied_readings",
            f"{cells.source}: {counted(found.index.duplicated().sum(), 'reading')} at the time of "
            "another of the same system; the last counts. Give finer times, or their mean.",
            readings=found.index.duplicated().sum(),
        )
    return found


def _by_time(
    roles: Roles,
    systems: pd.Series,
    times: pd.Series,
    constant: Collection[str],
    options: Options,
    notes: Notes,
) -> pd.DataFrame:
    columns = {
        name: _typed(column, labels(column), roles.cells, options, notes)
        for name, column in _named(roles, constant)
    }
    table = pd.DataFrame(columns, times.index).set_axis([systems, times])
    return table[times.notna().to_numpy()].dropna(axis=1, how="all")


def _named(roles: Roles, passed_over: Collection[str]) -> Iterator[tuple[str, pd.Series]]:
    for column in roles.spare().values():
        name = column_name(column.name)
        if name and not is_nameless(column.name) and name not in passed_over:
            errors = is_error(column)
            yield name, column.astype(object).mask(errors, "") if errors.any() else column
