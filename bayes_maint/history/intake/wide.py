"""A table with a row for each system and its times across, as a log and a table of systems."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace

import pandas as pd

from bayes_maint.errors import HistoryError
from bayes_maint.history.intake import codes
from bayes_maint.history.intake.candidates import holds_numbers
from bayes_maint.history.intake.cells import Cells, is_blank, is_nameless, labels
from bayes_maint.history.intake.dates import holds_dates
from bayes_maint.history.intake.notes import Notes, quoted
from bayes_maint.history.intake.options import Options
from bayes_maint.history.intake.roles import find_roles
from bayes_maint.history.intake.timestamps import SERVICE
from bayes_maint.history.intake.vocabulary import GIVEN, key, role_of, stem
from bayes_maint.history.source import Guess, OpenQuestion, column_flag


def unstack(cells: Cells, options: Options, notes: Notes) -> tuple[Cells, Cells, Options]:
    """Give the log, the table of systems, and the options that read the two."""
    table = cells.table
    source = cells.source
    roles = find_roles(cells, options, ("system", *SERVICE))
    first = table.iloc[:, 0]
    if "system" not in roles and not (holds_numbers(first) or holds_dates(first)):
        roles.give("system", 0)
    events, ends = _time_columns(roles.spare(), source, options)
    if "system" not in roles and 0 not in events and first.is_unique:
        roles.give("system", 0)
    names = (
        roles["system"] if "system" in roles else pd.Series(range(1, len(table) + 1), table.index)
    )
    notes.tell(f"{source}: read {quoted(table.columns[list(events)])} as each system's events.")

    lead = next(table.columns[index] for index, event in events.items() if event == "failure")
    # The heading may name a unit, or say that the times are gaps.
    clock = "time" if is_nameless(lead) or stem(lead) == "" else re.sub("[0-9]+", "", lead).strip()
    # Each cell keeps its row's number, and a fraction that tells it from the row's other cells.
    log = pd.concat(
        pd.DataFrame(
            {"system": names, clock: table.iloc[:, index].astype(object), "event": event}
        ).set_axis(table.index + index / table.shape[1])
        for index, event in events.items()
    ).sort_index()
    log = log[~is_blank(log[clock])]
    has_events = len(set(events.values())) > 1
    is_survived = labels(log[clock]).str.endswith("+") & (log["event"] == "failure")
    log = log.assign(event=log["event"].mask(is_survived, "end"))
    others = [
        i for i in range(table.shape[1]) if i not in events and i != roles.indices.get("system")
    ]
    columns = dict(options.columns or {}) | {
        "time": clock,
        "date": None,
        "start": None,
        "stop": None,
    }
    columns |= {"system": ["system", *(options.headings("system") or ())]}
    columns |= {"as_of": ends} if ends and "as_of" not in roles else {}
    return (
        replace(cells, table=log if has_events else log.drop(columns="event"), above=()),
        replace(cells, table=table.iloc[:, others].assign(system=names), problems=()),
        replace(options, columns=columns, layout=None),
    )


def _time_columns(
    spare: dict[int, pd.Series], source: str, options: Options
) -> tuple[dict[int, str], list[str]]:
    """Give the event of each column of times, and the headings that say when watching ends."""
    events: dict[int, str] = {}
    series: dict[str, list[int]] = defaultdict(list)
    ends = []
    name = ""
    for index, column in spare.items():
        own = "" if is_nameless(column.name) else stem(column.name)
        # A column with no heading, or only a number, goes on with the series of times before it.
        if own != "" or not _names_times(name, options):
            name = key(column.name) if own is None else own
        role = _role(column.name, options)
        event = _event(name)
        if own is None and (event == "end" or role == "stop"):
            ends.append(column.name)
        elif event == "pm" or (own is None and role == "start"):
            events[index] = "pm" if event == "pm" else "start"
        elif (
            own is not None
            or holds_numbers(column)
            or holds_dates(column)
            or _is_given(column.name, options)
        ):
            series[name].append(index)
    given = [own for own in series.values() if any(_is_given(spare[i].name, options) for i in own)]
    likely = [own for name, own in series.items() if _names_times(name, options)]
    best, *rivals = sorted(likely or series.values(), key=len, reverse=True) or [[]]
    if not best:
        raise HistoryError(
            f"{source}: no column holds times. Name them with {column_flag('time')}."
        )
    if rivals and not given:
        raise OpenQuestion.of(
            f"{source}: the failure times seem to begin at {spare[best[0]].name!r}, but "
            f"{quoted(spare[own[0]].name for own in rivals)} may hold times too. Name the "
            f"failures' columns, or the first of a numbered series, with {column_flag('time')}, "
            f"and any end of observation with {column_flag('as_of')}.",
            Guess("columns", spare[best[0]].name, "time"),
        )
    events |= {index: "failure" for own in given or [best] for index in own}
    return dict(sorted(events.items())), ends


def _role(heading: str, options: Options) -> str | None:
    return (role_of(heading, options) or (None,))[0]


def _is_given(heading: str, options: Options) -> bool:
    return role_of(heading, options) in (("time", GIVEN), ("date", GIVEN))


def _event(name: str) -> str | None:
    return codes.usual_meaning(re.sub("(?:time|date|age|at)s?$", "", name))


def _names_times(name: str, options: Options) -> bool:
    return not name or _event(name) == "failure" or _role(name, options) in ("time", "date")
