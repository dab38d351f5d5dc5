"""From a sheet of a workbook to a table of cells."""

from __future__ import annotations

import io
import zipfile

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from bayes_maint.errors import HistoryError, suggest
from bayes_maint.history.intake import header
from bayes_maint.history.intake.cells import Cells, label, require_size
from bayes_maint.history.intake.notes import Notes, quoted
from bayes_maint.history.intake.options import Options, flag

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_workbook(raw: bytes, source: str, options: Options, notes: Notes) -> Cells:
    """Read the chosen sheet, or the only one that looks like a log."""
    sheets = _sheets(raw, source, options.sheet)
    headers = {}
    for name, rows in sheets.items():
        top = [[label(cell) for cell in row] for row in rows[: header.SEARCHED_ROWS]]
        if found := header.find_header(top, options):
            headers[name] = found
    if not headers:
        raise HistoryError(f"{source}: the sheet is empty. It needs a header, and a row an event.")
    name, *others = [name for name in headers if headers[name].roles > 1] or headers
    if others:
        raise HistoryError(
            f"{source}: each of the sheets {quoted([name, *others])} may hold the table. Choose "
            f"the log's with {flag('sheet', 'NAME')}; give any other table a file of its own."
        )
    if len(headers) > 1:
        notes.tell(f"{source}: read the sheet {name!r}, the only one with known headings.")
    rows, found = sheets[name], headers[name]
    table = pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object)
    if header.is_bare(found):
        table = header.bare_list(table.iloc[found.above :], source)
    else:
        table = table.iloc[found.above + 1 :].set_axis(rows[found.above], axis=1)
    above = sum(any(cell != "" for cell in row) for row in rows[: found.above])
    return Cells(source, header.trim(table, source, above, notes))


def _sheets(raw: bytes, source: str, chosen: str | None) -> dict[str, list]:
    try:
        if raw.startswith(ZIP):
            with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                require_size(source, size=sum(part.file_size for part in archive.infolist()))
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = book.sheet_names
        if chosen is not None and chosen not in names:
            raise HistoryError(f"{source}: no sheet is called {chosen!r}. {suggest(chosen, names)}")
        return {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in (names if chosen is None else [chosen])
        }
    except (CalamineError, zipfile.BadZipFile) as error:
        raise HistoryError(
            f"{source}: not a workbook that can be read ({error}). Unpack it if it is an archive; "
            "otherwise save it again, without a password."
        ) from None
