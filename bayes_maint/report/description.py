"""A history in words and as tidy CSV. Nothing here needs PyMC."""

from __future__ import annotations

import re
import shutil
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.codes import AS_READ
from bayes_maint.display import figure
from bayes_maint.errors import counted
from bayes_maint.history.event_table import CORRECTIVE, DOWNTIME
from bayes_maint.history.intake.cells import FORMULA, each_distinct
from bayes_maint.history.intake.notes import quoted
from bayes_maint.history.table import UNTYPED_PM, History, events_of, premises_of
from bayes_maint.notices import Notice
from bayes_maint.report.first_look import first_look

_PLAIN_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


def facts(history: History) -> dict[str, Any]:
    """Count what a history holds."""
    events = events_of(history)
    failures = events.by_system(events.failures)
    return {
        "systems": len(history.systems),
        "systems_without_failure": int((failures == 0).sum()),
        "systems_with_late_start_or_gap": len(events.truncated_systems),
        "systems_retired": int(events.retired.sum()),
        "failures": history.n_failures,
        "parts": int(events.parts.sum()),
        "periods": int(events.counted.sum()),
        "pms": {
            name: int((events.action == CORRECTIVE + 1 + index).sum())
            for index, name in enumerate(history.pm_types)
        },
        "watched_time": history.watched_time,
        "greatest_age": float(events.stop.max()),
        "time_unit": history.time_unit,
        "covariates": list(history.covariates),
        "notices": list(history.notices),
    }


def headline(history: History) -> str:
    """Say how much data there is."""
    systems = counted(len(history.systems), "system")
    failures = history.n_failures
    pms = f" and {counted(history.n_pms, 'PM')}" if history.n_pms else ""
    time = f"{figure(history.watched_time, 6)} {history.time_unit or 'time units'}"
    return f"{systems}, with {counted(failures, 'failure')}{pms} in {time} of observation"


def describe(history: History) -> str:
    """Say what was read, and what was assumed."""
    found = facts(history)
    rows = {
        "Systems without a failure": found["systems_without_failure"],
        "Systems with a late start or a gap": found["systems_with_late_start_or_gap"],
        "Greatest age": figure(found["greatest_age"], 6),
    }
    if found["systems_retired"]:
        rows["Systems retired"] = found["systems_retired"]
    if found["parts"] > history.n_failures:
        rows[f"Parts replaced at the {counted(history.n_failures, 'stop')}"] = found["parts"]
    if found["periods"]:
        rows["Periods in which failures were counted"] = found["periods"]
    if premises_of(history).excludes_downtime:
        rows["Downtime, which is not at risk"] = figure(
            np.nansum(events_of(history).marks[DOWNTIME])
        )
    if history.n_failures:
        rows["Watched time for each failure"] = figure(history.watched_time / history.n_failures)
    if history.pm_types != (UNTYPED_PM,):
        rows |= {f"PMs of type {name!r}": count for name, count in found["pms"].items()}
    width = max(map(len, rows))
    lines = [headline(history), *(f"  {label:{width}}  {value}" for label, value in rows.items())]
    covariates = [_covariate(name, values) for name, values in history.covariates.items()]
    return "\n".join(
        [
            *lines,
            *first_look(history),
            *section("Covariates", covariates),
            *section("Notices", map(with_code, history.notices)),
        ]
    )


def _covariate(name: str, values: pd.Series) -> str:
    known = values.dropna()
    if known.empty:
        return f"{name}: missing for every system"
    if known.dtype.kind == "f":
        span = f"a number from {figure(known.min())} to {figure(known.max())}"
    else:
        span = f"one of {quoted(sorted(known.unique()))}"
    missing = len(values) - len(known)
    return f"{name}: {span}" + (f"; missing for {counted(missing, 'system')}" if missing else "")


def inert(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if re.match(FORMULA, text) and not _PLAIN_NUMBER.fullmatch(text) else text


def tidy_csv(history: History) -> str:
    """Write the events as system,time,event, with every digit that the times have."""
    frame = history.to_frame()
    frame["system"] = each_distinct(frame["system"], inert, "")
    frame["time"] = [np.format_float_positional(time, trim="-") for time in frame["time"]]
    return frame.to_csv(index=False, float_format="%.0f", lineterminator="\n")


def with_code(notice: Notice) -> str:
    """Put a warning's code after it, by which it can be looked up or silenced."""
    return notice if notice.code == AS_READ else f"{notice} [{notice.code}]"


def section(title: str, paragraphs: Iterable[str]) -> list[str]:
    """Set paragraphs under a title, wrapped for a terminal; nothing if there are none."""
    lines = [wrapped(text, "  - ") for text in paragraphs]
    return ["", title, *lines] if lines else []


def wrapped(text: str, opening: str, indent: str | None = None) -> str:
    """Wrap a paragraph for a terminal; by default its later lines hang under the first."""
    width = min(shutil.get_terminal_size((100, 24)).columns, 100)
    indent = " " * len(opening) if indent is None else indent
    return textwrap.fill(
        text, width, initial_indent=opening, subsequent_indent=indent, break_on_hyphens=False
    )
