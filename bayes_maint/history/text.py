"""From the bytes of a delimited text file to a table of cells."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bayes_maint.errors import HistoryError
from bayes_maint.history.source import Problem, refuse

COLUMNS = ("system", "time", "event")
_SEPARATORS = ",;\t| "
_HEADER_SEARCH_LINES = 100
# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BINARY_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1": "a Parquet file",
    b"\x1f\x8b": "a gzip archive",
}


@dataclass(frozen=True)
class Cells:
    """A table as it was given, indexed by the row numbers that messages use."""

    source: str
    table: pd.DataFrame
    separator: str = ","
    notices: tuple[str, ...] = ()


def column_name(heading: object) -> str:
    """Reduce a heading to its name, without case, padding or a unit in brackets."""
    bare = re.sub(r"\s*[(\[].*[)\]]$", "", str(heading).strip().lstrip("#\ufeff").strip())
    return re.sub(r"[\s-]+", "_", bare.lower())


def read_cells(path: Path) -> Cells:
    """Read a delimited text file, finding its encoding, separator and header."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise HistoryError(
            f"{path}: cannot be read ({error.strerror}). Give the path of a CSV file."
        ) from None
    text, notices = _decode(raw, path)
    lines = io.StringIO(text.rstrip("\x1a"), newline=None).readlines()
    top, separator = _find_header(lines, path)
    try:
        (_, header), *body = _records(lines[top:], separator, top)
    except csv.Error as error:
        raise HistoryError(f"{path}, {error}. Close or remove the stray quotation mark.") from None
    body = [(row, cells) for row, cells in body if cells != header and not _is_remark(cells)]
    width = len(header)
    refuse(
        str(path),
        (
            Problem(
                row,
                f"{len(cells)} cells under a header of {width}",
                f"Put quotation marks around any cell that holds {separator!r}.",
            )
            for row, cells in body
            if len(cells) > width
        ),
    )
    table = pd.DataFrame(
        [cells + [""] * (width - len(cells)) for _, cells in body],
        index=[row for row, _ in body],
        columns=header,
        dtype=object,
    )
    return Cells(str(path), table, separator, notices)


def _decode(raw: bytes, path: Path) -> tuple[str, tuple[str, ...]]:
    for magic, what in _BINARY_FORMATS.items():
        if raw.startswith(magic):
            raise HistoryError(
                f"{path}: this is {what}, not text. Save the table as CSV, or load it with "
                "pandas and pass the DataFrame."
            )
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    if marked is None and b"\x00" in raw[:2]:
        marked = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    for encoding in (marked,) if marked else ("utf-8", "cp1252"):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if encoding != "cp1252":
            return text, ()
        return text, ("The file is not UTF-8 and was read as Windows-1252; check the names.",)
    raise HistoryError(f"{path}: the text is in an unknown encoding. Save it as UTF-8 CSV.")


def _find_header(lines: list[str], path: Path) -> tuple[int, str]:
    top = lines[:_HEADER_SEARCH_LINES]
    # A title can name the columns in passing, so spaces separate only if nothing else does.
    for separators in (_SEPARATORS[:-1], _SEPARATORS[-1]):
        for (number, line), separator in itertools.product(enumerate(top), separators):
            names = {column_name(cell.strip().strip('"')) for cell in line.split(separator)}
            if {"time", "event"} <= names:
                return number, separator
    first = next((line.strip() for line in lines if line.strip()), None)
    found = "the file is empty" if first is None else f"no header row (it begins {first[:60]!r})"
    raise HistoryError(f"{path}: {found}. It needs a row that names {', '.join(COLUMNS)}.")


def _records(lines: list[str], separator: str, skipped: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the number of each record's first line and its cells, without trailing blanks."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    row = skipped + 1
    try:
        for record in reader:
            # An open quotation mark swallows the rest of the file without complaint.
            if reader.line_num == len(lines) and record and record[-1].endswith("\n"):
                raise csv.Error("a quoted cell never ends")
            cells = [cell.strip() for cell in record]
            while cells and not cells[-1]:
                cells.pop()
            yield row, cells
            row = skipped + reader.line_num + 1
    except csv.Error as error:
        raise csv.Error(f"row {row}: {error}") from None


def _is_remark(cells: list[str]) -> bool:
    return not cells or (len(cells) == 1 and cells[0].startswith("#"))
