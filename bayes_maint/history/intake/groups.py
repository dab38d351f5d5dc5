"""Choosing the rows of one component, or of each group."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pandas as pd

from bayes_maint.errors import HistoryError, suggest
from bayes_maint.history.intake.cells import label, labels
from bayes_maint.history.intake.records import Records
from bayes_maint.history.intake.vocabulary import is_called, role_of
from bayes_maint.history.source import column_flag
from bayes_maint.history.table import BLANK, natural_order


@dataclass(frozen=True)
class Selection:
    """Some systems, and the value that their rows must have in each of some columns."""

    systems: pd.Index
    values: dict[str, str]


def select(records: Records) -> Selection:
    """Choose every system, and the component that the options name, if any."""
    if records.options.component is None:
        return Selection(records.systems, {})
    known = _values(records, "component")
    wanted = label(records.options.component)
    for value in known:
        if value.casefold() == wanted.casefold():
            return Selection(records.systems, {"component": value})
    raise HistoryError(
        f"{records.sources}: no component is called {wanted!r}. {suggest(wanted, known)}"
    )


def split(records: Records, by: str) -> dict[str, Selection]:
    """Part the systems by a covariate, or else every system's events by a column of the log."""
    whole = select(records)
    is_component = any(
        is_called(log.roles.heading("component"), by)
        or (
            (role_of(by, records.options) or ("",))[0] == "component"
            and "group" not in records.rows
        )
        for log in records.logs
        if "component" in log.roles
    )
    covariate = next((name for name in records.covariates if is_called(name, by)), None)
    if is_component:
        column = "component"
    elif covariate or is_called("system", by) or _is_system_column(records, by):
        values = records.covariates[covariate] if covariate else whole.systems.to_series()
        names = labels(values.reindex(whole.systems)).replace("", BLANK)
        members = names.groupby(names).groups
        return {
            name: replace(whole, systems=members[name])
            for name in sorted(members, key=natural_order)
        }
    elif "group" in records.rows:
        column = "group"
    else:
        headings = [heading for log in records.logs for heading in log.roles.cells.table.columns]
        raise HistoryError(
            f"{records.sources}: no column to group by is called {by!r}. "
            f"{suggest(by, [*headings, *records.covariates])}"
        )
    values = [whole.values[column]] if column in whole.values else _values(records, column)
    return {value: replace(whole, values=whole.values | {column: value}) for value in values}


def chosen_rows(records: Records, selection: Selection) -> pd.Series:
    """Mark the selected rows. One with a blank component, say, belongs to every component."""
    rows = records.rows
    chosen = rows["system"].isin([*selection.systems, ""])
    for column, value in selection.values.items():
        spellings = [v for v in rows[column].unique() if v.casefold() in ("", value.casefold())]
        chosen &= rows[column].isin(spellings)
    return chosen


def _is_system_column(records: Records, by: str) -> bool:
    roles = records.logs[0].roles
    return "system" in roles and is_called(roles.heading("system"), by)


def _values(records: Records, column: str) -> list[str]:
    found = records.rows[column].unique() if column in records.logs[0].rows else []
    if not any(found):
        raise HistoryError(
            f"{records.sources}: no column says which {column} each failure belongs to. Name it "
            f"with {column_flag('component')}."
        )
    spellings = {value.casefold(): value for value in reversed(found) if value}
    return sorted(spellings.values(), key=natural_order)
