"""From a sheet of a workbook to a table of cells."""

from __future__ import annotations

import io
import zipfile
import zlib
from xml.etree import ElementTree

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from bayes_maint.errors import HistoryError, suggest
from bayes_maint.history.intake import header
from bayes_maint.history.intake.cells import Cells, label, require_size
from bayes_maint.history.intake.notes import Notes, quoted
from bayes_maint.history.intake.options import Options, flag
from bayes_maint.history.intake.spreadsheet_xml import error_cells
from bayes_maint.history.source import Guess, OpenQuestion

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_workbook(raw: bytes, source: str, options: Options, notes: Notes) -> Cells:
    """Read the chosen sheet, or the only one that looks like a log."""
    sheets = _sheets(raw, source, options.sheet, notes)
    headers = {}
    for name, rows in sheets.items():
        top = [[label(cell) for cell in row] for row in rows[: header.SEARCHED_ROWS]]
        if found := header.find_header(top, options):
            headers[name] = found
    if not headers:
        raise HistoryError(
            f"{source}: the sheet is empty. It needs a header, and a row an event. A hidden sheet "
            f"is read only with {flag('sheet', 'NAME')}."
        )
    name, *others = [name for name in headers if headers[name].roles > 1] or headers
    if others:
        raise OpenQuestion.of(
            f"{source}: each of the sheets {quoted([name, *others])} may hold the table. Choose "
            f"the log's with {flag('sheet', 'NAME')}; give any other table a file of its own.",
            Guess("sheet", name, remark=f"one of {quoted([name, *others])}"),
        )
    if len(headers) > 1:
        notes.tell(
            f"{source}: read the sheet {name!r}, the only one with known headings, and not "
            f"{quoted(x for x in headers if x != name)}."
        )
    rows, found = sheets[name], headers[name]
    table = pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object)
    if header.is_bare(found):
        table = header.bare_list(table.iloc[found.above :], source, options)
    else:
        table = table.iloc[found.above + 1 :].set_axis(rows[found.above], axis=1)
    titles = enumerate(([label(cell) for cell in row] for row in rows[: found.above]), 1)
    above = tuple((row, cells) for row, cells in titles if any(cells))
    return Cells(source, header.trim(table, source, len(above), notes), above=above)


def _sheets(raw: bytes, source: str, chosen: str | None, notes: Notes) -> dict[str, list]:
    errors = None
    try:
        if raw.startswith(ZIP):
            with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                require_size(source, size=sum(part.file_size for part in archive.infolist()))
                errors = error_cells(archive, source, chosen)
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
