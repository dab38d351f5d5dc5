"""From a sheet of a workbook to a table of cells."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from xml.etree import ElementTree

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from bayes_maint.errors import HistoryError, suggest
from bayes_maint.history.intake import header
from bayes_maint.history.intake.cells import (
    MOST_ROWS,
    NO_VALUE,
    Cells,
    label,
    require_size,
    require_width,
)
from bayes_maint.history.intake.notes import Notes, quoted
from bayes_maint.history.intake.options import Options
from bayes_maint.history.source import Guess, OpenQuestion, flag

ZIP = b"PK\x03\x04"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_OLD_ERRORS = ("#N/A", "#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!", "#FORMULA")
_SPARSEST = 20
"""A sheet is read as a full rectangle. One with this many blanks to a cell has a stray cell."""

_Block = tuple[str, range, range, str]
"""Filled cells that are alike: their sheet, rows and columns from 0, and their error if any."""


def read_workbook(raw: bytes, source: str, option: str, options: Options, notes: Notes) -> Cells:
    """Read the chosen sheet, or the only one that looks like a table. The log has no `option`."""
    sheets = _sheets(raw, source, options.sheet, notes)
    headers = {}
    for name, rows in sheets.items():
        top = [[label(cell) for cell in row] for row in rows[: header.SEARCHED_ROWS]]
        if found := header.find_header(top, options):
            headers[name] = found
    if not headers:
        raise HistoryError(
            f"{source}: the sheet is empty. It needs a header, and a row an event. A hidden sheet "
            f"is read only with {_naming(option, source)}."
        )
    name, *others = [name for name in headers if headers[name].roles > 1] or headers
    if others:
        raise OpenQuestion.of(
            f"{source}: each of the sheets {quoted([name, *others])} may hold the table. Choose "
            f"one with {_naming(option, source)}.",
            Guess(
                option or "sheet",
                f"{source}#{name}" if option else name,
                remark=f"one of the sheets {quoted([name, *others])}",
            ),
        )
    if len(headers) > 1:
        notes.tell(
            f"{source}: read the sheet {name!r}, the only one with known headings, and not "
            f"{quoted(x for x in headers if x != name)}."
        )
    rows = sheets[name]
    found = headers[name]
    require_width(source, len(rows[0]))
    table = pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object)
    if header.is_bare(found):
        table = header.bare_list(table.iloc[found.above :], source, options)
    else:
        table = table.iloc[found.above + 1 :].set_axis(rows[found.above], axis=1)
    titles = enumerate(([label(cell) for cell in row] for row in rows[: found.above]), 1)
    above = tuple((row, cells) for row, cells in titles if any(cells))
    return Cells(source, header.trim(table, source, len(above), notes), above=above)


def _naming(option: str, source: str) -> str:
    return flag(option, f"{source}#NAME") if option else flag("sheet", "NAME")


def _sheets(raw: bytes, source: str, chosen: str | None, notes: Notes) -> dict[str, list]:
    errors = None
    try:
        if raw.startswith(ZIP):
            with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                require_size(source, size=sum(part.file_size for part in archive.infolist()))
                errors = _error_cells(archive, source, chosen)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = book.sheet_names
        if chosen is not None and chosen not in names:
            raise HistoryError(f"{source}: no sheet is called {chosen!r}. {suggest(chosen, names)}")
        hidden = [x.name for x in book.sheets_metadata if x.visible != SheetVisibleEnum.Visible]
        if hidden and chosen is None:
            notes.tell(f"{source}: hidden sheets are read only by name: {quoted(hidden)}.")
        sheets: dict[str, list] = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in ([x for x in names if x not in hidden] if chosen is None else [chosen])
        }
    except HistoryError:
        raise
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        ElementTree.ParseError,
        KeyError,
        ValueError,
        RuntimeError,
    ) as error:
        # Before release 0.11 the cell reader stops at newer errors, such as #SPILL!.
        known = [text for cells in (errors or {}).values() for text in cells.values()]
        if newer := [text for text in known if text.split()[0] not in _OLD_ERRORS]:
            raise HistoryError(f"{source}: {newer[0]}. Mend or clear that cell.") from None
        raise HistoryError(
            f"{source}: not a workbook that can be read ({error}). Unpack it if it is an archive; "
            "otherwise save it again as .xlsx, without a password."
        ) from None
    for name, rows in sheets.items():
        if errors is None and any("" in row for row in rows):
            notes.tell(
                f"{source}: in this format an error looks blank. Save it as .xlsx to be sure."
            )
        for (row, column), text in (errors or {}).get(name, {}).items():
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = text
        width = max(map(len, rows), default=0)
        sheets[name] = [
            row if len(row) == width else row + [""] * (width - len(row)) for row in rows
        ]
    return sheets


def _error_cells(
    archive: zipfile.ZipFile, source: str, chosen: str | None
) -> dict[str, dict[tuple[int, int], str]] | None:
    """Describe each sheet's error cells, and refuse a sheet too sparse to read; None if no XML.

    The cell reader tells neither, so both come from the workbook's XML.
    """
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
        height = max(height, rows.stop)
        width = max(width, columns.stop)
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
        name = sheet.get("name", "")
        row = 0
        if name != chosen and (chosen is not None or sheet.get("state", "visible") != "visible"):
            continue
        target = targets[_attributes(sheet)["id"]].lower().lstrip("/").removeprefix("xl/")
        for _, element in ElementTree.iterparse(archive.open(parts[f"xl/{target}"])):
            if _local(element.tag) != "row":
                continue
            row = int(element.get("r", row + 1))
            column = 0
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
    name = ""
    rows = range(0)
    for event, element in ElementTree.iterparse(archive.open("content.xml"), ("start", "end")):
        if (event, _local(element.tag)) == ("start", "table"):
            name = _attributes(element).get("name", "")
            rows = range(0)
        elif (event, _local(element.tag)) == ("end", "table-row"):
            repeats = int(_attributes(element).get("number-rows-repeated", 1))
            rows = range(rows.stop, rows.stop + repeats)
            columns = range(0)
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
        letters = chr(ord("A") + column % 26) + letters
        column = column // 26 - 1
    return f"{letters}{row + 1}"
