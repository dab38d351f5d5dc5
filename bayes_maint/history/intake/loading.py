"""From a path, a DataFrame or a list to a table of cells. A file's content decides its format."""

from __future__ import annotations

import io
import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_maint.errors import HistoryError
from bayes_maint.history.intake.cells import (
    MOST_BYTES,
    Cells,
    is_nameless,
    label,
    labels,
    require_size,
    require_width,
)
from bayes_maint.history.intake.date_parts import with_whole_dates
from bayes_maint.history.intake.decoding import decode
from bayes_maint.history.intake.delimited import read_delimited
from bayes_maint.history.intake.notes import Notes
from bayes_maint.history.intake.options import Options
from bayes_maint.history.intake.vocabulary import key, role_of
from bayes_maint.history.intake.workbook import OLD_EXCEL, ZIP, read_workbook
from bayes_maint.history.source import ROWS_PER_SOURCE

_ROW_NUMBERS = ("", "x", "v1", "row", "rownames", "rowid", "index", "no", "nr")
"""What programs and people call a column that numbers the rows."""


def load(
    given: object, option: str, index: int, options: Options, notes: Notes, files: dict[str, bytes]
) -> Cells:
    """Read the log, or the table that an `option` gives. `files` keeps what has been read."""
    if isinstance(given, str | os.PathLike):
        own = replace(options, layout=None) if index and options.layout == "wide" else options
        path, sheet = file_and_sheet(given)
        if str(path) not in files:
            files[str(path)] = _content(path)
        own = replace(own, sheet=sheet if sheet or index else options.sheet)
        cells = _read_file(files[str(path)], path, option, own, notes)
        cells = replace(cells, source=f"{path}#{sheet}") if sheet else cells
    elif isinstance(given, pd.DataFrame):
        cells = _of_frame(given, f"{option} DataFrame".strip())
    elif isinstance(given, list | tuple | np.ndarray | pd.Series) and _is_flat(given):
        cells = _of_frame(pd.DataFrame({"time": list(given)}), "list")
    else:
        raise HistoryError(
            f"Give a path, a DataFrame or a flat list of times, not {type(given).__name__}."
        )
    require_width(cells.source, cells.table.shape[1])
    offset = index * ROWS_PER_SOURCE
    table = cells.table.set_axis(cells.table.index + offset)
    headings = [label(heading) or f"Unnamed: {i}" for i, heading in enumerate(table.columns)]
    table = table.set_axis(headings, axis=1)
    above = cells.above
    while table.shape[1] > 1 and _numbers_rows(table.iloc[:, 0], options):
        notes.tell(f"{cells.source}: passed over a column that numbers the rows.")
        table = table.iloc[:, 1:]
        above = tuple((row, own[1:]) for row, own in above)
    problems = tuple(replace(p, row=p.row + offset) for p in cells.problems)
    cells = replace(cells, table=table, problems=problems, above=above)
    return with_whole_dates(cells, options, notes)


def file_and_sheet(given: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """Split FILE#SHEET, unless the # is part of a file's name."""
    path = Path(given).expanduser()
    if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises on too long a name.
        for mark in re.finditer("#", path.name):
            file = path.parent / path.name[: mark.start()]
            if os.path.isfile(file):  # noqa: PTH113
                return file, path.name[mark.end() :]
    return path, None


def _numbers_rows(column: pd.Series, options: Options) -> bool:
    is_unnamed = is_nameless(column.name)
    if role_of(column.name, options) or not (is_unnamed or key(column.name) in _ROW_NUMBERS):
        return False
    text = labels(column)
    if text.empty or not text.str.fullmatch("[0-9]{1,9}").all():
        return False
    numbers = text.astype(int).to_numpy()
    if numbers[0] <= 1 and (np.diff(numbers) == 1).all():
        return True
    # A sorted or filtered table keeps its old numbers. In a wide one they could be times.
    return is_unnamed and text.is_unique and options.layout != "wide"


def _is_flat(values: list | tuple | np.ndarray | pd.Series) -> bool:
    return getattr(values, "ndim", 1) == 1 and not any(map(pd.api.types.is_list_like, values))


def _of_frame(frame: pd.DataFrame, source: str) -> Cells:
    require_size(source, rows=len(frame))
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(levels) if levels else frame
    if (
        frame.index.nlevels == 1
        and frame.index.name is None
        and frame.index.dtype.kind not in "iu"
        and len(frame)
    ):
        frame = frame.reset_index(names="", allow_duplicates=True)
    return Cells(source, frame.reset_index(drop=True).dropna(how="all"))


def _content(path: Path) -> bytes:
    source = str(path)
    try:
        require_size(source, size=path.stat().st_size)
        with path.open("rb") as file:
            # A pipe has no size until it is read.
            raw = file.read() if path.is_file() else file.read(MOST_BYTES + 1)
    except OSError as error:
        raise HistoryError(
            f"{path}: cannot be read ({error.strerror}). Give the path of a CSV, Excel or Parquet "
            "file."
        ) from None
    require_size(source, size=len(raw))
    return raw


def _read_file(raw: bytes, path: Path, option: str, options: Options, notes: Notes) -> Cells:
    source = str(path)
    if raw.startswith((ZIP, OLD_EXCEL)):
        return read_workbook(raw, source, option, options, notes)
    if options.sheet is not None:
        raise HistoryError(
            f"{path}: only a workbook has sheets. Leave out --sheet (sheet=), or the #SHEET."
        )
    if raw.startswith(b"\x89HDF"):
        raise HistoryError(
            f"{path}: this is a saved result or another HDF5 file, and no log. A saved result has "
            "its log as bayes_maint.load(path).history."
        )
    if raw.startswith(b"PAR1"):
        return _read_parquet(raw, source)
    if raw.startswith(b"\x1f\x8b"):
        raise HistoryError(f"{path}: this is a gzip archive. Unpack it first.")
    return read_delimited(decode(raw, source, options.encoding, notes), source, options, notes)


def _read_parquet(raw: bytes, source: str) -> Cells:
    from pyarrow import ArrowException, compute, parquet, types  # type: ignore[import-untyped]

    try:
        file = parquet.ParquetFile(io.BytesIO(raw))
        layout = file.metadata
        require_width(source, layout.num_columns)
        groups = [layout.row_group(index) for index in range(layout.num_row_groups)]
        parts = [group.column(index) for group in groups for index in range(group.num_columns)]
        # A number takes 8 bytes when read, however well it was packed.
        size = sum(max(part.total_uncompressed_size, 8 * part.num_values) for part in parts)
        require_size(source, rows=layout.num_rows, size=size)
        # Text that repeats is stored once, so it is measured before it is spelt out.
        paths = sorted({part.path_in_schema for part in parts})
        packed = parquet.ParquetFile(io.BytesIO(raw), read_dictionary=paths).read()
        for chunk in (chunk for column in packed.columns for chunk in column.chunks):
            if types.is_dictionary(chunk.type) and not types.is_primitive(chunk.type.value_type):
                size += (
                    compute.sum(compute.binary_length(chunk.dictionary).take(chunk.indices)).as_py()
                    or 0
                )
        require_size(source, size=size)
        # As floats, long whole numbers would lose their last digits, and two names become one.
        table = _of_frame(file.read().to_pandas(integer_object_nulls=True), source).table
    except (ArrowException, OSError) as error:
        raise HistoryError(
            f"{source}: not a whole Parquet file ({error}). Export it again."
        ) from None
    return Cells(source, table.set_axis(table.index + 1))
