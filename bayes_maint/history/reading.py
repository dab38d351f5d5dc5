"""Reading a history from a tidy file or DataFrame."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_maint.errors import AssumptionWarning, HistoryError, emit, suggest
from bayes_maint.history.numbers import read_times
from bayes_maint.history.source import Problem, refuse
from bayes_maint.history.table import History, assemble
from bayes_maint.history.text import COLUMNS, Cells, column_name, read_cells

_PM_TYPE_COLUMN = "pm_type"
_EVENT = r"failure|start|end|pm|pm:.+"
_DATA = Path(__file__).parent / "data"


def read_history(
    source: str | os.PathLike[str] | pd.DataFrame, *, decimal: str | None = None
) -> History:
    """Read a log of failures and preventive maintenance.

    Parameters
    ----------
    source : path or pandas.DataFrame
        A table with the columns ``system``, ``time`` (operating time since new) and ``event``
        (``failure``, ``pm``, ``pm:<type>``, ``start`` or ``end``), in any order of rows.
    decimal : {".", ","}, optional
        The decimal mark. Needed only where the times can be read both ways.

    Returns
    -------
    History

    Raises
    ------
    HistoryError
        If the table cannot be read or contradicts itself. The message lists the bad rows; those
        of a DataFrame are counted from 0.

    Warns
    -----
    AssumptionWarning
        If times are tied, or listed failures fall outside the watched time.
    """
    if isinstance(source, History):
        return source
    if isinstance(source, pd.DataFrame):
        cells = Cells("DataFrame", source.reset_index(drop=True).dropna(how="all"))
    elif isinstance(source, str | os.PathLike):
        cells = read_cells(Path(source).expanduser())
    else:
        raise HistoryError(f"Give a path or a DataFrame, not {type(source).__name__}.")
    table, notices = _select_columns(cells)
    events = pd.DataFrame(
        {
            "system": _text(table["system"]),
            "time": read_times(table["time"], cells, decimal),
            "event": _events(table),
        }
    )
    refuse(cells.source, _bad_cells(events, table))
    history = assemble(events, cells.source, (*cells.notices, *notices))
    emit(map(AssumptionWarning, history._cautions))
    return history


def example_history(name: str) -> History:
    """Read one of the bundled data sets.

    Parameters
    ----------
    name : str
        ``"aircon_24"`` or ``"proschan_14_segments"`` (Proschan, 1963), ``"liu_five_systems"``
        (Liu, Huang and Zhang, 2012) or ``"valve_seats"`` (Nelson, 1995).

    Returns
    -------
    History
    """
    if name not in example_names():
        raise HistoryError(
            f"No bundled data set is called {name!r}. {suggest(name, example_names())}"
        )
    return read_history(_DATA / f"{name}.csv")


def example_names() -> list[str]:
    """List the bundled data sets."""
    return sorted(path.stem for path in _DATA.glob("*.csv"))


def _select_columns(cells: Cells) -> tuple[pd.DataFrame, list[str]]:
    names = [column_name(heading) for heading in cells.table.columns]
    known = (*COLUMNS, _PM_TYPE_COLUMN)
    for name in known:
        if names.count(name) > 1:
            raise HistoryError(f"{cells.source}: two columns are called {name!r}. Rename one.")
    table = cells.table.set_axis(names, axis=1)
    others = ", ".join(repr(name or "(unnamed)") for name in names if name not in known)
    notices = [f"Columns not used: {others}."] if others else []
    # Beside an unknown column, a missing `system` may be a fleet under another heading.
    if "system" not in names and not others:
        table = table.assign(system="1")
        notices.append("There is no system column, so all rows belong to one system.")
    for name in COLUMNS:
        if name not in table:
            raise HistoryError(
                f"{cells.source}: no column is called {name!r} (found: {', '.join(names)}). "
                f"Name the columns {', '.join(COLUMNS)}."
            )
    if table.empty:
        raise HistoryError(f"{cells.source}: there are no events. Add a row for each one.")
    return table, notices


def _text(column: pd.Series) -> pd.Series:
    def tidy(value: object) -> str:
        # A column of whole numbers turns to floats as soon as one cell is missing.
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        return unicodedata.normalize("NFC", " ".join(str(value).replace("\u200b", "").split()))

    codes, distinct = pd.factorize(column)
    labels = np.array([*map(tidy, distinct), ""], dtype=object)
    return pd.Series(labels[codes], index=column.index)


def _events(table: pd.DataFrame) -> pd.Series:
    event = _text(table["event"]).str.lower()
    if _PM_TYPE_COLUMN in table:
        pm_type = _text(table[_PM_TYPE_COLUMN]).str.lower()
        event = event.mask((event == "pm") & (pm_type != ""), "pm:" + pm_type)
    return event.str.replace(r"^pm ?: ?", "pm:", regex=True).replace("pm:pm", "pm")


def _bad_cells(events: pd.DataFrame, table: pd.DataFrame) -> Iterator[Problem]:
    for row in events.index[events["system"] == ""]:
        yield Problem(row, "the system is blank", "Name the system in every row.")
    for row in events.index[~np.isfinite(events["time"]) | (events["time"] < 0)]:
        fault = "is negative" if events["time"][row] < 0 else "is not a finite number"
        yield Problem(
            row,
            f"the time {str(table['time'][row])!r} {fault}",
            "Give each time as the operating time since new: a plain number, 0 or more.",
        )
    unknown = [name for name in events["event"].unique() if not re.fullmatch(_EVENT, name)]
    for row in events.index[events["event"].isin(unknown)]:
        yield Problem(
            row,
            f"unknown event {str(table['event'][row])!r}",
            "An event is one of failure, pm, pm:<type>, start and end.",
        )
