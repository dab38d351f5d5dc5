"""The options that say how to read a history."""

from __future__ import annotations

import argparse
from pathlib import Path

import bayes_maint as bm

_FILE_HELP = (
    "a CSV file with the columns system, time (operating time since new) and event (failure, pm, "
    "pm:TYPE, start or end); or a bundled data set: aircon_24, liu_five_systems, "
    "proschan_14_segments, valve_seats"
)


def add_reading(command: argparse.ArgumentParser) -> None:
    """Add FILE and the options for reading it."""
    command.add_argument("file", metavar="FILE", help=_FILE_HELP)
    command.add_argument(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="the decimal mark, . or , (needed only where times can be read both ways)",
    )


def read(arguments: argparse.Namespace) -> bm.History:
    """Read the history that the arguments name."""
    from bayes_maint.history.reading import example_names

    if arguments.file in example_names() and not Path(arguments.file).is_file():
        return bm.example_history(arguments.file)
    return bm.read_history(arguments.file, decimal=arguments.decimal)
