"""Reading a history from the files and tables that people have."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bayes_maint.errors import HistoryError, suggest
from bayes_maint.history.intake.building import build
from bayes_maint.history.intake.groups import split
from bayes_maint.history.intake.options import Options, Stretch, Table, Timestamp
from bayes_maint.history.recipe import with_recipe
from bayes_maint.history.survey import survey
from bayes_maint.history.table import History, cautions_of
from bayes_maint.notices import about, emit

_DATA = Path(__file__).parent / "data"
_UNITS = {
    "aircon_24": "hours",
    "liu_five_systems": "hours",
    "proschan_14_segments": "hours",
    "valve_seats": "days",
}


def read_history(
    source: Table | Sequence[float],
    *,
    columns: Mapping[str, str | Sequence[str] | None] | None = None,
    events: Mapping[Any, str] | None = None,
    layout: str | None = None,
    times: str | None = None,
    ties: str | None = None,
    where: Mapping[str, Any] | None = None,
    duplicates: str | None = None,
    merge_within: float | str | None = None,
    maintenance: Table | None = None,
    systems: Table | None = None,
    readings: Table | None = None,
    component: str | None = None,
    pm_on_condition: bool | Sequence[str] | None = None,
    in_service: Timestamp | None = None,
    unknown_ages: bool | None = None,
    before_service: str | None = None,
    watched_from: Timestamp | None = None,
    as_of: Timestamp | None = None,
    unwatched: Sequence[Stretch] | Stretch | None = None,
    modified: Timestamp | None = None,
    time_unit: str | None = None,
    hours_per_day: float | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    recipe: str | os.PathLike[str] | None = None,
) -> History:
    """Read a log of failures and preventive maintenance.

    The usual headings and event words need no option. Where a table can be read in two ways, one
    error lists all that is unsettled, and the options that settle it.

    Parameters
    ----------
    source : path, pandas.DataFrame or list of float
        A CSV, TSV, Excel or Parquet file, a table, or one system's failure times. The tidy form
        has the columns ``system``, ``time`` (operating time since new) and ``event``
        (``failure``, ``pm``, ``pm:<type>``, ``start`` or ``end``), in any order of rows.
    columns : dict, optional
        The heading for a role, a list of headings if the tables differ, or None if no column has
        the role. The roles are ``system``, ``time``, ``date``, ``event``, ``pm_type``, ``start``,
        ``stop``, ``restored``, ``count``, ``component``, ``in_service``, ``as_of``, ``retired``,
        ``cost`` and ``downtime``.
    events : dict, optional
        The meaning of each code: a tidy event, ``"in_service"``, ``"retired"``, ``"renewed"``
        or ``"ignore"``.
    layout : {"vam", "surpyval", "jmp", "sas", "wide", "lives"}, optional
        The program whose headings and numeric event codes the table has; or a row for each system,
        with its failure times across (``"wide"``) or its one life (``"lives"``).
    times : {"ages", "gaps", "periods", "meter"}, optional
        Whether the times are since new, since the system's row before, or the edges of periods
        in which failures were counted; or dated readings of a meter, which falls where it was
        replaced.
    ties : {"auto", "stop", "separate"}, optional
        Whether failures of one system at one time are one stop with several parts, or separate
        failures. The default, ``"auto"``, takes stops where ties are far beyond chance and over
        5 % of failures.
    where : dict, optional
        Keep only the rows that have this value, or one of a list, under each heading.
    duplicates : {"keep", "drop"}, optional
        What to do with a row exactly like an earlier one. By default it is kept, with a warning.
    merge_within : float or str, optional
        Count a system's failures, or its PMs of one type, as one if each comes within this time
        of the one before. It is in the history's unit, or names its own, as ``"36 h"`` does.
    maintenance : path or pandas.DataFrame, optional
        A second log, of PMs. A row that records the repair of a failure in `source` is dropped.
    systems : path or pandas.DataFrame, optional
        One row for each system, those that never fail included, with covariates and
        optionally ``in_service`` and ``as_of``.
    readings : path or pandas.DataFrame, optional
        Covariates that change: a row for a system and a date or age, from which its values hold.
        Start-stop rows can carry such columns themselves.
    component : str, optional
        Read the events of this component only.
    pm_on_condition : bool or list of str, optional
        Whether PM was done on a warning sign and not to a plan, or the types of PM that were. The
        log cannot show what such PM prevents.
    in_service : date or "first", optional
        When the systems without a date of their own were new; ``"first"`` is each system's first
        record, which is then no event.
    unknown_ages : bool, optional
        Whether time 0 is only when the log began, and the systems were not new then. That is
        assumed of a dated log that does not say when they were new.
    before_service : {"refuse", "drop"}, optional
        What to do with events before their system was in service. By default they are refused.
    watched_from : date or float, optional
        The date, or in a log of ages the age, from which failures were recorded.
    as_of : date or float, optional
        The date or age until which they were. Later events are left out. Without it, a system
        with no end is observed until the log's last date, or until its own last row if it has been
        silent for longer than chance allows, or if the log has no dates.
    unwatched : pair, or list of pairs, optional
        The dates or ages between which nothing was recorded, for any system. That time is not at
        risk. A pair may be written as ``"2023-04-01..2023-12-01"``.
    modified : date or float, optional
        The date, or in a log of ages the age, of a design fix, a new supplier or a new routine.
        `compare` then says whether it helped. A row with the event ``modified`` gives one system's.
    time_unit : str, optional
        The unit of the history. Dates (by default in days) and times of a stated unit are
        converted to it.
    hours_per_day : float, optional
        The hours that a system runs in a day. Hours, which become the default unit, are then
        running time, and dates, days and longer units calendar time.
    date_order : {"dmy", "mdy", "ymd", "serial"}, optional
        The order in dates such as 01/02/2024, or that they are a spreadsheet's day numbers.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The encoding of text files that are not Unicode.
    sheet : str, optional
        The sheet of `source` that holds the log. The path of any table may name its sheet instead,
        as in ``"plant.xlsx#Assets"``.
    recipe : path, optional
        A TOML file of these options, as ``bayes-maint describe --recipe`` writes. Those given here
        take precedence.

    Returns
    -------
    History
        Its ``notices`` say what was understood and assumed.

    Raises
    ------
    HistoryError
        If a table cannot be read, is ambiguous, contradicts itself or has over five million rows.
        The message lists the bad rows; those of a DataFrame are counted from 0.

    Warns
    -----
    AssumptionWarning
        If an assumption may bias the result, as with no end of observation, no in-service date or
        tied times.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> import pandas as pd
    >>> log = pd.DataFrame({"pump": "P-1", "hours": [410, 900], "code": ["ZB01", "closed"]})
    >>> bm.read_history(log, events={"ZB01": "failure", "closed": "end"})
    <History: 1 system, 1 failure, 0 PMs>
    """
    options = {name: value for name, value in locals().items() if name != "source"}
    if isinstance(source, History):
        if all(value is None for value in options.values()):
            return source
        raise HistoryError("A History has been read already. Give options with its file or frame.")
    found = survey(source, Options(**with_recipe(options)))
    if found.refusals or found.history is None:
        raise found.error()
    emit(cautions_of(found.history))
    return found.history


def read_histories(source: Table, *, by: str, **options: Any) -> dict[str, History]:
    """Read one history for each value of a column.

    Parameters
    ----------
    source : path or pandas.DataFrame
        The log, as for `read_history`.
    by : str
        A covariate, which parts the systems; or ``"component"`` or another column of the log,
        which parts each system's events and leaves every system in every history.
    **options
        The options of `read_history`.

    Returns
    -------
    dict of str to History
        In natural order of the values.

    Raises
    ------
    HistoryError
        If any of the histories cannot be read.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayes_maint as bm
    >>> log = pd.DataFrame({"system": ["A", "A", "B"], "time": [410, 900, 900]})
    >>> log = log.assign(event=["failure", "end", "end"], site=["north", "north", "south"])
    >>> bm.read_histories(log, by="site")["north"]
    <History: 1 system, 1 failure, 0 PMs>
    """
    histories = {}
    for name, found in read_each(source, by=by, **options).items():
        if isinstance(found, HistoryError):
            raise HistoryError(f"For {by} {name!r}: {found}")
        histories[name] = found
    for name, history in histories.items():
        emit(about(notice, [name], f"For {by} {name!r}") for notice in cautions_of(history))
    return histories


def read_each(
    source: Table, *, by: str, most: float = math.inf, **options: Any
) -> dict[str, History | HistoryError]:
    """Read as `read_histories` does, but give no warnings, and a bad group's error in its place."""
    surveyed = survey(source, Options(**with_recipe(options)), str(by))
    if surveyed.refusals or (records := surveyed.records) is None:
        raise surveyed.error()
    found: dict[str, History | HistoryError] = {}
    groups = split(records, str(by))
    if len(groups) > most:
        raise HistoryError(
            f"{records.sources}: {by!r} has {len(groups):,} values, and at most {most:,} groups "
            "can be analysed apart. Group by a coarser column, or leave --by out: the default "
            "models allow for systems that differ."
        )
    for name, selection in groups.items():
        try:
            found[name] = build(records, selection)
        except HistoryError as error:
            found[name] = error
    return found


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
        With its ``time_unit``: days for the valve seats, and hours for the others.

    References
    ----------
    Proschan (1963). Theoretical explanation of observed decreasing failure rate.

    Liu, Huang and Zhang (2012). A data-driven approach to selecting imperfect maintenance models.

    Nelson (1995). Confidence limits for recurrence data: applied to cost or number of product
    repairs.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> bm.example_history("valve_seats").time_unit
    'days'
    """
    if name not in example_names():
        raise HistoryError(
            f"No bundled data set is called {name!r}. {suggest(name, example_names())}"
        )
    return read_history(example_path(name), time_unit=_UNITS[name])


def example_names() -> list[str]:
    """List the bundled data sets."""
    return sorted(path.stem for path in _DATA.glob("*.csv"))


def example_path(name: str) -> Path:
    """Give the file of a bundled data set."""
    return _DATA / f"{name}.csv"
