"""The reading options as a TOML file."""

from __future__ import annotations

import json
import os
import textwrap
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayes_maint.errors import HistoryError, suggest
from bayes_maint.history.choices import CHOICES, LISTS, MEANINGS, OPTIONS, ROLES, SWITCHES
from bayes_maint.history.intake.options import Options
from bayes_maint.history.source import Guess
from bayes_maint.history.survey import Survey, survey

OPEN = "?"
PATHS = ("maintenance", "systems", "readings", "earlier")
_TABLES = {
    "columns": 'The heading for each role: one, a list if the tables differ, or "" for none.',
    "events": f"What each code means: {MEANINGS}.",
    "where": 'Keep only the rows with this value in a column, as in status = ["closed", "done"].',
}
_KNOWLEDGE = """
# What you know beforehand, for `analyze`: ranges that you would bet on at nine to one.
# To use it, remove the # of the next line too.
# [knowledge]
# mtbf = [200, 2000]
# wear = 0.95
# restores.overhaul = [0.9, 1]"""
_BUSY = 10
"""With so many events to a system, its first record is close to when it joined the log."""


def with_recipe(given: Mapping[str, Any]) -> dict[str, Any]:
    """Fill in the options that are not given from the file that ``recipe`` names, if any."""
    options = {name: x for name, x in given.items() if x is not None and name != "recipe"}
    if given.get("recipe") is None:
        return options
    stored = _load(given["recipe"])
    merged = stored | options
    for name in _TABLES.keys() & stored.keys():
        if isinstance(merged[name], Mapping):
            merged[name] = stored[name] | dict(merged[name])
    unanswered = [name for name, x in merged.items() if isinstance(x, str) and x == OPEN]
    for name in {"columns", "events"} & stored.keys():
        unanswered += [f"{key} in [{name}]" for key in stored[name] if merged[name][key] == OPEN]
    if unanswered:
        raise HistoryError(
            f'{given["recipe"]}: still open: {", ".join(unanswered)}. Replace each "{OPEN}" with '
            "its answer."
        )
    return merged


def _load(name: str | os.PathLike[str]) -> dict[str, Any]:
    if not isinstance(name, str | os.PathLike):
        raise HistoryError(f"recipe must be the path of a TOML file, not {name!r}.")
    path = Path(name).expanduser()
    try:
        raw = path.read_bytes()
        # Windows editors put a byte-order mark first.
        stored = tomllib.loads(
            raw.decode("utf-16" if raw[:1] in (b"\xff", b"\xfe") else "utf-8-sig")
        )
    except OSError as error:
        raise HistoryError(
            f"{name}: cannot be read ({error.strerror}). `bayes-maint describe FILE --recipe "
            f"{name}` writes a recipe."
        ) from None
    except ValueError as error:
        raise HistoryError(
            f"{name}: not a recipe in TOML and UTF-8 ({error}). Put text in quotation marks."
        ) from None
    stored = {key: value for key, value in stored.items() if value not in ("", {})}
    tables = [*_TABLES, "knowledge"]
    for key, value in stored.items():
        if key not in (known := [*OPTIONS, "earlier", *tables]):
            raise HistoryError(f"{name}: no option is called {key!r}. {suggest(key, known)}")
        is_stray_list = isinstance(value, list) and key not in LISTS
        if isinstance(value, dict) != (key in tables) or is_stray_list:
            wanted = f"a table, under the line [{key}]" if key in tables else "one value"
            raise HistoryError(f"{name}: {key} must be {wanted}.")
    for key in stored.get("columns", {}).keys() - ROLES:
        hint = "Move it above [columns]." if key in OPTIONS else suggest(key, ROLES)
        raise HistoryError(f"{name}: no role of a column is called {key!r}. {hint}")
    if "columns" in stored:
        stored["columns"] = {role: x or None for role, x in stored["columns"].items()}
    return stored | {key: path.parent / str(stored[key]) for key in PATHS if key in stored}


def recipe_text(source: object, found: Survey, folder: Path) -> str:
    """Write every option, with what was given, found or guessed, for a recipe in this folder."""
    options = _with_findings(source, found)
    guesses = {(g.option, g.key): g for g in found.guesses}
    records = found.records
    if found.refusals and records and records.dated and options.in_service is None:
        is_busy = records.rows["system"].value_counts().median() >= _BUSY
        if is_busy and records.service["in_service"].empty:
            options = replace(options, in_service="first", unknown_ages=True)
            remark = "the log does not say when its systems were new"
            guesses["in_service", None] = Guess("in_service", "first", None, True, remark)
            guesses["unknown_ages", None] = Guess("unknown_ages", True, None, True, remark)
    lines = [
        "# How bayes-maint reads a log. Give it as --recipe, or in Python as recipe=.",
        f'# Replace each "{OPEN}", and check each guess. To set another option, remove its #.',
    ]
    for name, (_, text) in OPTIONS.items():
        value = getattr(options, name)
        if name in PATHS and value is not None:
            value = _relative(Path(value).expanduser(), folder)
        choices = f": {', '.join(CHOICES[name])}" if name in CHOICES and name != "decimal" else ""
        lines += ["", *_comment(f"{text[0].upper()}{text[1:]}{choices}.")]
        lines.append(_line(name, value, guesses.get((name, None))))
    lines += ["", "# A like fleet's saved result, for `analyze` to learn from.", '# earlier = ""']
    for name, text in _TABLES.items():
        entries = dict(getattr(options, name) or {})
        if name == "columns":
            entries = {role: options.headings(role) for role in ROLES}
        lines += ["", *_comment(text), f"[{name}]"]
        lines += [_line(str(key), x, guesses.get((name, key))) for key, x in entries.items()]
    return "\n".join([*lines, _KNOWLEDGE]) + "\n"


def _with_findings(source: object, found: Survey) -> Options:
    """State what was worked out, which a later export may not show, if that changes nothing."""
    options = found.options
    records = found.records
    if records is None:
        return options
    columns: dict[str, list[str]] = {}
    for roles in records.tables:
        for role in (role for role in roles.indices if role in ROLES):
            own = "stop" if role in ("time", "date") and "start" in roles else role
            columns[own] = [*dict.fromkeys([*columns.get(own, ()), roles.heading(role)])]
    stated = replace(options, date_order=options.date_order or records.notes.date_order)
    for tried in (replace(stated, columns=columns | dict(options.columns or {})), stated):
        again = survey(source, tried, files=found.files)
        if again.history == found.history and bool(again.refusals) == (found.history is None):
            return tried
    return options


def _line(key: str, value: object, guess: Guess | None) -> str:
    name = key if key.isascii() and key.replace("_", "").isalnum() else _toml(key)
    if guess is None and value is None:
        return f"# {name} = {_toml(True if key in SWITCHES else '')}"
    if guess is None:
        return f"{name} = {_toml(value)}"
    remark = guess.remark or f"perhaps {_toml(value)}"
    if guess.is_likely:
        return f"{name} = {_toml(value)}  # A guess: {remark}"
    return f'{name} = "{OPEN}"  # OPEN: {remark}'


def _toml(value: object) -> str:
    if isinstance(value, list):
        many = ", ".join(map(_toml, value))
        return f"[{many}]" if len(value) > 1 else many or '""'
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.15g}"
    # JSON's escapes are TOML's, but for this one character.
    return json.dumps(str(value), ensure_ascii=False).replace("\x7f", "\\u007f")


def _relative(path: Path, folder: Path) -> str:
    path = path.resolve()
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 98, initial_indent="# ", subsequent_indent="# ")
