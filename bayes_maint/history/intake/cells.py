"""A table as it was given, and the text in its cells."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.errors import HistoryError
from bayes_maint.history.source import Problem

MOST_ROWS = 5_000_000  # About a minute, and a few GB, to read.
MOST_BYTES = 1_000_000_000  # 200 bytes for each of those rows.
MOST_COLUMNS = 2_000  # Each is judged by itself, and so many take about half a minute.
TEXT = "string[pyarrow]"
FORMULA = "'*[=+\\-@\t\r]"
"""How text begins that is exported behind an apostrophe, which reading takes off again."""
MISSING = frozenset({"", "na", "n/a", "nan", "nat", "null", "none", "-", "--", "?"})

NO_VALUE = "#FORMULA without a value"
ERROR = re.compile(rf"(?:#N/A|#[A-Z/0_]{{3,}}[!?]|Err:[0-9]{{3}}|{NO_VALUE})(?: in cell \w+)?")
"""What a spreadsheet shows in place of a value, which is not the same as nothing."""
SAMPLE = 10_000
"""So many cells tell what a column holds."""

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\u00ad"))


@dataclass(frozen=True)
class Cells:
    """A table under its own headings, indexed by the row numbers that messages use."""

    source: str
    table: pd.DataFrame
    separator: str = ","
    problems: tuple[Problem, ...] = ()
    above: tuple[tuple[int, list[str]], ...] = ()
    """The number and the cells of each filled row above the header."""
    date_parts: frozenset[str] = frozenset()
    """The headings of the columns that are parts of a date in another."""


def require_size(source: str, *, rows: float = 0, size: int = 0) -> None:
    """Refuse more rows or bytes than the limit."""
    if rows > MOST_ROWS or size > MOST_BYTES:
        found = f"{rows:,.0f} rows" if rows > MOST_ROWS else f"{size:,} bytes"
        raise HistoryError(
            f"{source}: {found}, and the limit is {MOST_ROWS:,} rows and {MOST_BYTES:,} bytes. "
            "Split the log by fleet or by component."
        )


def require_width(source: str, columns: int) -> None:
    """Refuse more columns than the limit."""
    if columns > MOST_COLUMNS:
        raise HistoryError(
            f"{source}: {columns:,} columns, and the limit is {MOST_COLUMNS:,}. Export only the "
            "columns that are needed, and give each event a row of its own."
        )


def label(value: object) -> str:
    """Give a cell as text, without stray spaces or invisible characters."""
    # A column of whole numbers turns to floats as soon as one cell is missing.
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    text = value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def labels(column: pd.Series) -> pd.Series:
    """Give each cell as text, blank where it is missing."""
    return each_distinct(column, label, "")


def each_distinct(column: pd.Series, read: Callable[[Any], Any], missing: Any) -> pd.Series:
    """Apply a function once to each distinct cell, since long logs repeat themselves."""
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):  # Cells that hold lists cannot be hashed.
        codes, distinct = pd.factorize(column.map(str))
    kind = float if isinstance(missing, float) else object
    values = np.array([*map(read, distinct.tolist()), missing], dtype=kind)
    return pd.Series(values[codes], index=column.index, dtype=kind)


def is_blank(column: pd.Series) -> pd.Series:
    """Mark the cells that are empty, or say that they are."""
    return labels(column).str.lower().isin(MISSING)


def is_error(column: pd.Series) -> pd.Series:
    """Mark the cells that hold a spreadsheet's error."""
    return each_distinct(column, lambda cell: bool(ERROR.fullmatch(str(cell))), False).astype(bool)


def error_problems(column: pd.Series) -> list[Problem]:
    """Give a problem for each of those."""
    way_out = "Mend each cell. Opening and saving a workbook gives its formulas their values."
    return [
        Problem(row, f"{column.name!r} holds {cell}", way_out)
        for row, cell in column[is_error(column)].items()
    ]


def is_nameless(heading: str) -> bool:
    """Tell whether a column had no heading, and goes by its position as it does in pandas."""
    return heading.startswith("Unnamed: ")


def column_name(heading: object) -> str:
    """Reduce a heading to its name, without case, padding or a unit in brackets."""
    bare = re.sub(r" ?[(\[][^(\[]*[)\]]$", "", label(heading).lstrip("#").strip())
    return re.sub(r"[ -]+", "_", bare.lower())
