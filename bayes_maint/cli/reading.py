"""The options that say how to read a history."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import bayes_maint as bm
from bayes_maint.files import replacing, require_writable
from bayes_maint.history.choices import CHOICES, LISTS, MEANINGS, OPTIONS, ROLES, SWITCHES

_FILE_HELP = (
    "a CSV, Excel or Parquet log, such as one with the columns system, time (operating time since "
    "new) and event (failure, pm, pm:TYPE, start or end); or a bundled data set: aircon_24, "
    "liu_five_systems, proschan_14_segments, valve_seats"
)
_MOST_GROUPS = 500  # Each is a whole analysis, so these take hours.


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
        help=f"what a code means ({MEANINGS}); repeatable; write a negative code as --event=-1=end",
    )
    group.add_argument(
        "--where",
        action="append",
        type=_pair,
        default=[],
        metavar="HEADING=VALUE",
        help="keep only the rows with this value; repeat it for more values or columns",
    )
    group.add_argument(
        "--recipe",
        metavar="FILE.toml",
        help="a file of these options; `describe` writes it, with its guesses, if it is not there",
    )
    for name, (metavar, text) in OPTIONS.items():
        if name in LISTS:
            kind: dict[str, Any] = {"action": "append", "metavar": metavar}
            if name in SWITCHES:
                kind |= {"nargs": "?", "const": True}
            group.add_argument(as_flag(name), help=f"{text}; repeatable", **kind)
        elif name in SWITCHES:
            group.add_argument(as_flag(name), action="store_const", const=True, help=text)
        else:
            group.add_argument(
                as_flag(name),
                choices=CHOICES.get(name),
                type=str.lower if name in CHOICES else str,
                metavar=metavar,
                help=text,
            )


def given_options(arguments: argparse.Namespace) -> list[str]:
    """List the flags for reading that were given, such as ``--as-of``."""
    names = ("column", "event", "where", "recipe", *OPTIONS)
    return [as_flag(name) for name in names if getattr(arguments, name) not in (None, [])]


def read(arguments: argparse.Namespace) -> bm.History:
    """Read the history that the arguments name."""
    source, options = _with_unit(arguments)
    return bm.read_history(source, **options)


def input_files(arguments: argparse.Namespace) -> list[Path]:
    """List the files that reading opens, those that a recipe names included."""
    from bayes_maint.history.intake.loading import file_and_sheet
    from bayes_maint.history.recipe import PATHS, with_recipe

    options = with_recipe(_options(arguments))
    names = (
        _source(arguments.file),
        arguments.recipe,
        *map(options.get, PATHS),
    )
    return [file_and_sheet(name)[0] for name in names if name]


def write_recipe(arguments: argparse.Namespace) -> tuple[bm.History | None, str]:
    """Write the recipe that the arguments name. Give the history, or else what is unsettled."""
    from bayes_maint.history.intake.options import Options
    from bayes_maint.history.recipe import recipe_text, with_recipe
    from bayes_maint.history.survey import survey

    target = require_writable(arguments.recipe)
    source = _source(arguments.file)
    found = survey(source, Options(**with_recipe(_options(arguments) | {"recipe": None})))
    if found.records is None and not found.guesses:
        raise found.error()
    with replacing(target) as file:
        file.write(recipe_text(source, found, target.parent).encode())
    if not found.refusals:
        return found.history, ""
    return None, str(found.error(suggest_recipe=False))


def read_plain(name: str) -> bm.History:
    """Read a history that needs no options."""
    return bm.example_history(name) if _is_bundled(name) else bm.read_history(name)


def read_groups(
    arguments: argparse.Namespace, column: str
) -> dict[str, bm.History | bm.HistoryError]:
    """Read a history for each value of a column; a group that cannot be read gives its error."""
    from bayes_maint.history.reading import read_each

    source, options = _with_unit(arguments)
    return read_each(source, by=column, most=_MOST_GROUPS, **options)


def as_flag(name: str) -> str:
    """Spell an option as it is typed."""
    return f"--{name.replace('_', '-')}"


def _pair(text: str) -> str:
    if "=" not in text:
        raise argparse.ArgumentTypeError(f"{text!r} needs an = between its two parts")
    return text


def _is_bundled(name: str) -> bool:
    from bayes_maint.history.reading import example_names

    return name in example_names() and not Path(name).is_file()


def _source(name: str) -> str | Path:
    from bayes_maint.history.reading import example_path

    return example_path(name) if _is_bundled(name) else name


def _with_unit(arguments: argparse.Namespace) -> tuple[Any, dict[str, Any]]:
    """Give the log and its options; a bundled one has its own unit, or is converted from it."""
    from bayes_maint.history.recipe import with_recipe

    options = _options(arguments)
    if not _is_bundled(arguments.file):
        return arguments.file, options
    bundled = bm.example_history(arguments.file)
    if with_recipe(options).keys() & {"time_unit", "hours_per_day"}:
        return bundled.to_frame().rename(columns={"time": f"time ({bundled.time_unit})"}), options
    return _source(arguments.file), options | {"time_unit": bundled.time_unit}


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    columns: dict[str, list[str]] = {}
    for role, heading in (pair.split("=", 1) for pair in arguments.column):
        headings = columns.setdefault(role.strip().lower().replace("-", "_"), [])
        headings += [heading] if heading else []
    events = dict(pair.rsplit("=", 1) for pair in arguments.event)
    where: dict[str, list[str]] = {}
    for heading, value in (pair.split("=", 1) for pair in arguments.where):
        where.setdefault(heading, []).append(value)
    plain = {name: getattr(arguments, name) for name in (*OPTIONS, "recipe")}
    if True in (plain["pm_on_condition"] or ()):
        plain["pm_on_condition"] = True
    return {"columns": columns, "events": events, "where": where, **plain}
