"""The options that say how to read a history."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import bayes_maint as bm
from bayes_maint.history.choices import CHOICES, ROLES

_FILE_HELP = (
    "a CSV, Excel or Parquet log, such as one with the columns system, time (operating time since "
    "new) and event (failure, pm, pm:TYPE, start or end); or a bundled data set: aircon_24, "
    "liu_five_systems, proschan_14_segments, valve_seats"
)
_OPTIONS = {
    "layout": (None, "the program whose headings and numeric event codes the file has"),
    "times": (None, "whether times are since new, between events, or the edges of counted periods"),
    "ties": (None, "whether a system's failures at one time are one stop (default: auto)"),
    "maintenance": ("FILE", "a second log, of PMs; a failure that stands in both counts once"),
    "systems": ("FILE", "a table of all systems, with covariates and in-service dates"),
    "component": ("NAME", "read the events of this component only"),
    "in_service": ("DATE", "when the systems were new, or `first` for each one's first record"),
    "watched_from": ("WHEN", "the date or age from which failures were recorded"),
    "as_of": ("WHEN", "the date or age until which failures were recorded"),
    "time_unit": ("UNIT", "the unit of the ages, such as hours (default for dates: days)"),
    "date_order": (None, "the order in dates such as 01/02/2024"),
    "decimal": ("MARK", "the decimal mark, . or ,"),
    "encoding": ("NAME", "the encoding of text that is not Unicode, such as cp1250"),
    "sheet": ("NAME", "the sheet of FILE that holds the log"),
}


def add_reading(command: argparse.ArgumentParser) -> None:
    """Add FILE and the options for reading it."""
    command.add_argument("file", metavar="FILE", help=_FILE_HELP)
    group = command.add_argument_group(
        "reading FILE", "Most files need none of these; a message says when one does."
    )
    group.add_argument(
        "--column",
        action="append",
        type=_pair,
        default=[],
        metavar="ROLE=HEADING",
        help=f"a column's role ({', '.join(ROLES)}); ROLE= says that none has it; repeatable",
    )
    group.add_argument(
        "--event",
        action="append",
        type=_pair,
        default=[],
        metavar="CODE=MEANING",
        help="what a code means (failure, pm, pm:TYPE, start, end, in_service, retired, "
        "ignore); "
        "repeatable; write a negative code as --event=-1=end",
    )
    for name, (metavar, text) in _OPTIONS.items():
        group.add_argument(
            f"--{name.replace('_', '-')}",
            choices=CHOICES.get(name),
            type=str.lower if name in CHOICES else str,
            metavar=metavar,
            help=text,
        )


def read(arguments: argparse.Namespace) -> bm.History:
    """Read the history that the arguments name."""
    return bm.read_history(_source(arguments.file), **_options(arguments))


def read_plain(name: str) -> bm.History:
    """Read a history that needs no options."""
    return bm.read_history(_source(name))


def read_groups(
    arguments: argparse.Namespace, column: str
) -> dict[str, bm.History | bm.HistoryError]:
    """Read a history for each value of a column; a group that cannot be read gives its error."""
    from bayes_maint.history.reading import read_each

    return read_each(_source(arguments.file), by=column, **_options(arguments))


def _pair(text: str) -> str:
    if "=" not in text:
        raise argparse.ArgumentTypeError(f"{text!r} needs an = between its two parts")
    return text


def _source(name: str) -> str | Path:
    from bayes_maint.history.reading import example_names, example_path

    is_bundled = name in example_names() and not Path(name).is_file()
    return example_path(name) if is_bundled else name


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    columns: dict[str, list[str]] = {}
    for role, heading in (pair.split("=", 1) for pair in arguments.column):
        headings = columns.setdefault(role.strip().lower().replace("-", "_"), [])
        headings += [heading] if heading else []
    events = dict(pair.rsplit("=", 1) for pair in arguments.event)
    plain = {name: getattr(arguments, name) for name in _OPTIONS}
    plain = {name: value for name, value in plain.items() if value is not None}
    return {"columns": columns, "events": events, **plain}
