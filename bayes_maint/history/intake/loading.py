"""From a path, a DataFrame or a list to a table of cells. A file's content decides its format."""

from __future__ import annotations

import io
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_maint.errors import HistoryError
from bayes_maint.history.intake.cells import MOST_BYTES, Cells, label, require_size
from bayes_maint.history.intake.decoding import decode
from bayes_maint.history.intake.delimited import read_delimited
from bayes_maint.history.intake.notes import Notes
from bayes_maint.history.intake.options import Options
from bayes_maint.history.intake.workbook import OLD_EXCEL, ZIP, read_workbook
from bayes_maint.history.source import ROWS_PER_SOURCE


def load(given: object, name: str, index: int, options: Options, notes: Notes) -> Cells:
    """Read the table that has this index among those read together; `name` is for a DataFrame."""
    if isinstance(given, str | os.PathLike):
        own = replace(options, sheet=None) if index else options
        cells = _read_file(Path(given).expanduser(), own, notes)
    elif isinstance(given, pd.DataFrame):
        cells = _of_frame(given, name)
    elif isinstance(given, list | tuple | np.ndarray | pd.Series) and _is_flat(given):
        cells = _of_frame(pd.DataFrame({"time": list(given)}), "list")
    else:
        raise HistoryError(
            f"Give a path, a DataFrame or a flat list of times, not {type(given).__name__}."
        )
    offset = index * ROWS_PER_SOURCE
    table = cells.table.set_axis(cells.table.index + offset)
    return replace(
        cells,
        table=table.set_axis([label(heading) for heading in table.columns], axis=1),
        problems=tuple(replace(p, row=p.row + offset) for p in cells.problems),
    )


def _is_flat(values: list | tuple | np.ndarray | pd.Series) -> bool:
    return getattr(values, "ndim", 1) == 1 and not any(map(pd.api.types.is_list_like, values))


def _of_frame(frame: pd.DataFrame, source: str) -> Cells:
    require_size(source, rows=len(frame))
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(levels) if levels else frame
    return Cells(source, frame.reset_index(drop=True).dropna(how="all"))


def _read_file(path: Path, options: Options, notes: Notes) -> Cells:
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
    if raw.startswith((ZIP, OLD_EXCEL)):
        return read_workbook(raw, source, options, notes)
    if options.sheet is not None:
        raise HistoryError(f"{path}: only a workbook has sheets. Leave out --sheet (sheet=).")
    if raw.startswith(b"PAR1"):
        return _read_parquet(raw, source)
    if raw.startswith(b"\x1f\x8b"):
        raise HistoryError(f"{path}: this is a gzip archive. Unpack it first.")
    return read_delimited(decode(raw, source, options.encoding, notes), source, options, notes)


def _read_parquet(raw: bytes, source: str) -> Cells:
    from pyarrow import ArrowException, parquet  # type: ignore[import-untyped]

    try:
        file = parquet.ParquetFile(io.BytesIO(raw))
        require_size(source, rows=file.metadata.num_rows)
        table = _of_frame(file.read().to_pandas(), source).table
    except (ArrowException, OSError) as error:
        raise HistoryError(
            f"{source}: not a whole Parquet file ({error}). Export it again."
        ) from None
    return Cells(source, table.set_axis(table.index + 1))
