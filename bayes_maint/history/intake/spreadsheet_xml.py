"""What a workbook's XML says and the cell reader does not: error cells, and a sheet's extent."""

from __future__ import annotations

import zipfile
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from xml.etree import ElementTree

from bayes_maint.errors import HistoryError
from bayes_maint.history.intake.cells import MOST_ROWS, NO_VALUE

_SPARSEST = 20
"""A sheet is read as a full rectangle. One with this many blanks to a cell has a stray cell."""

_Block = tuple[str, range, range, str]
"""Filled cells that are alike: their sheet, rows and columns from 0, and their error if any."""


def error_cells(
    archive: zipfile.ZipFile, source: str, chosen: str | None
) -> dict[str, dict[tuple[int, int], str]] | None:
    """Describe each sheet's error cells, and refuse a sheet too sparse to read; None if no XML."""
    if "xl/workbook.xml" in archive.namelist():
        blocks = _excel_blocks(archive, chosen)
    elif "content.xml" in archive.namelist():
        blocks = _open_document_blocks(archive)
    else:
        return None
    errors: dict[str, dict[tuple[int, int], str]] = defaultdict(dict)
    extents: dict[str, tuple[int, int, int]] = {}
    for sheet, rows, columns, error in blocks:
        height, width, filled = extents.get(sheet, (0, 0, 0))
        height, width = max(height, rows.stop), max(width, columns.stop)
        extents[sheet] = height, width, filled + 1
        if height * width > max(MOST_ROWS, _SPARSEST * filled):
            raise HistoryError(
                f"{source}: the cell {_reference(rows[-1], columns[-1])} stretches the sheet "
                f"{sheet!r} to {height:,} rows by {width:,} columns, nearly all empty. Delete the "
                "stray cell, or copy the table to a new workbook."
            )
        if error:
            errors[sheet] |= {
                (i, j): f"{error} in cell {_reference(i, j)}" for i in rows for j in columns
            }
    return errors


def _excel_blocks(archive: zipfile.ZipFile, chosen: str | None) -> Iterator[_Block]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    parts = {part.lower().replace("\\", "/"): part for part in archive.namelist()}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        name, row = sheet.get("name", ""), 0
        if name != chosen and (chosen is not None or sheet.get("state", "visible") != "visible"):
            continue
        target = targets[_attributes(sheet)["id"]].lower().lstrip("/").removeprefix("xl/")
        for _, element in ElementTree.iterparse(archive.open(parts[f"xl/{target}"])):
            if _local(element.tag) != "row":
                continue
            row, column = int(element.get("r", row + 1)), 0
            for cell in element:
                letters = cell.get("r", "").rstrip("0123456789")
                row = int(cell.get("r", "")[len(letters) :] or row)
                column = _column_number(letters) or column + 1
                content = {_local(part.tag): part.text for part in cell}
                error = content.get("v") or NO_VALUE if cell.get("t") == "e" else ""
                # A formula whose result is empty text is a true blank.
                is_saved = content.get("v") or (cell.get("t") == "str" and "v" in content)
                if "f" in content and "is" not in content and not is_saved:
                    error = NO_VALUE
                if content:
                    yield name, range(row - 1, row), range(column - 1, column), error
            element.clear()


def _open_document_blocks(archive: zipfile.ZipFile) -> Iterator[_Block]:
    name, rows = "", range(0)
    for event, element in ElementTree.iterparse(archive.open("content.xml"), ("start", "end")):
        if (event, _local(element.tag)) == ("start", "table"):
            name, rows = _attributes(element).get("name", ""), range(0)
        elif (event, _local(element.tag)) == ("end", "table-row"):
            repeats = int(_attributes(element).get("number-rows-repeated", 1))
            rows, columns = range(rows.stop, rows.stop + repeats), range(0)
            for cell in element:
                own = _attributes(cell)
                repeats = int(own.get("number-columns-repeated", 1))
                columns = range(columns.stop, columns.stop + repeats)
                if own.get("value-type") == "error":
                    yield name, rows, columns, "".join(cell.itertext()).strip() or NO_VALUE
                elif "value-type" in own or "formula" in own or len(cell):
                    yield name, rows, columns, "" if "value-type" in own or len(cell) else NO_VALUE
            element.clear()


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


@lru_cache
def _column_number(letters: str) -> int:
    return sum((ord(x) - ord("A") + 1) * 26**i for i, x in enumerate(reversed(letters.upper())))


def _reference(row: int, column: int) -> str:
    letters = ""
    while column >= 0:
        letters, column = chr(ord("A") + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"
