"""A table with a row for each system and its times across, as a log and a table of systems."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace

import pandas as pd

from bayes_maint.errors import HistoryError
from bayes_maint.history.intake import codes
from bayes_maint.history.intake.candidates import holds_numbers
from bayes_maint.history.intake.cells import Cells, is_blank, is_nameless
from bayes_maint.history.intake.dates import holds_dates
from bayes_maint.history.intake.notes import Notes, quoted
from bayes_maint.history.intake.options import Options, column_flag
from bayes_maint.history.intake.roles import find_roles
from bayes_maint.history.intake.timestamps import SERVICE
from bayes_maint.history.intake.vocabulary import key, role_of, stem
from bayes_maint.history.source import Guess, OpenQuestion


def unstack(cells: Cells, options: Options, notes: Notes) -> tuple[Cells, Cells, Options]:
    """Give the log, the table of systems, and the options that read the two."""
    table, source = cells.table, cells.source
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
    clock = (
        "time"
        if is_nameless(lead) or (not stem(lead) and stem(lead) is not None)
        else re.sub("[0-9]+", "", lead).strip()
    )
    # Each cell keeps its row's number, and a fraction that tells it from the row's other cells.
    log = pd.concat(
        pd.DataFrame(
            {"system": names, clock: table.iloc[:, index].astype(object), "event": event}
        ).set_axis(table.index + index / table.shape[1])
        for index, event in events.items()
    ).sort_index()
    log = log[~is_blank(log[clock])]
    has_events = len(set(events.values())) > 1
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
    ends, clocks, name = [], [], ""
    for index, column in spare.items():
        if not is_nameless(column.name):
            name = key(column.name) if stem(column.name) is None else stem(column.name) or ""
        role = (role_of(column.name, options) or ("",))[0]
        word = codes.usual_meaning(re.sub("(?:time|date|age|at)s?$", "", name))
        is_numbered = stem(column.name) is not None or is_nameless(column.name)
        if not is_numbered and (word == "end" or role == "stop"):
            ends.append(column.name)
        elif word == "pm" or (not is_numbered and role == "start"):
            events[index] = "pm" if word == "pm" else "start"
        elif holds_numbers(column) or holds_dates(column) or is_blank(column).all() or is_numbered:
            series[name].append(index)
            clocks += [name] * (
                role in ("time", "date")
                or word == "failure"
                or not name
                or (role_of(name, options) or ("",))[0] in ("time", "date")
            )
    given = [*(options.headings("time") or ()), *(options.headings("date") or ())]
    if given:
        named = {key(heading) for heading in given}
        chosen = [
            i
            for own in series.values()
            if any(key(spare[i].name) in named for i in own)
            for i in own
        ]
    else:
        likely = {name: series[name] for name in clocks} or series
        # "Failure time, 2nd, 3rd" is one series.
        if "" in likely and (before := [n for n in likely if likely[n][-1] + 1 == likely[""][0]]):
            likely[before[0]] = likely[before[0]] + likely.pop("")
        chosen = max(likely.values(), key=len, default=[])
        rivals = [spare[own[0]].name for own in likely.values() if own != chosen]
        if rivals and (
            options.headings("as_of") != [] or sorted(map(len, likely.values()))[-2] > 1
        ):
            raise OpenQuestion.of(
                f"{source}: the failure times seem to begin at {spare[chosen[0]].name!r}, but "
                f"{quoted(rivals)} may hold times too. Name the failures' columns with "
                f"{column_flag('time')}, and any end of observation with {column_flag('as_of')}.",
                Guess("columns", spare[chosen[0]].name, "time"),
            )
    if not chosen:
        raise HistoryError(
            f"{source}: no column holds times. Name them with {column_flag('time')}."
        )
    return dict(sorted((events | dict.fromkeys(chosen, "failure")).items())), ends
