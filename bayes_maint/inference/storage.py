"""The saved file: netCDF groups of numbers and text, with JSON for the rest. It holds no code."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import bayes_maint
from bayes_maint.errors import BayesMaintError
from bayes_maint.files import replacing
from bayes_maint.history.assembly import assemble
from bayes_maint.history.table import (
    DETAIL,
    RECORDED_MARKS,
    History,
    Premises,
    ingredients_of,
)
from bayes_maint.history.ties import TieRule
from bayes_maint.inference import migration
from bayes_maint.notices import as_record

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 4
HISTORY = "constant_data"
_FORMAT_KEY, _RECORD_KEY = "bayes_maint_format", "bayes_maint"
_SIGNATURE = b"\x89HDF"
_PLAIN_SETTINGS = ("retired", "unit_length", "downtime_unit")


def is_saved(name: str | os.PathLike[str]) -> bool:
    """Tell a saved result, whole or not, from a log."""
    path = Path(name)
    try:
        if path.suffix.lower() == ".nc" or not path.is_file():
            return path.suffix.lower() == ".nc"
        with path.open("rb") as file:
            return file.read(4) == _SIGNATURE
    except OSError:
        return False


def write(
    path: str | os.PathLike[str], record: Mapping[str, Any], groups: Mapping[str, xr.Dataset]
) -> None:
    """Write a record and groups, or else leave the file as it was."""
    import xarray as xr

    text = json.dumps({"version": bayes_maint.__version__, **record})
    root = xr.Dataset(attrs={_FORMAT_KEY: FORMAT, _RECORD_KEY: text})
    tree = xr.DataTree.from_dict({"/": root, **{n: _storable(g) for n, g in groups.items()}})
    # HDF5 copes badly with a full disk, so it writes to memory.
    content = tree.to_netcdf(engine="h5netcdf")
    with replacing(path) as file:
        file.write(content)


@contextlib.contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[tuple[dict[str, Any], dict[str, xr.Dataset]]]:
    """Give a file's record and groups; whatever goes wrong in using them is the file's fault."""
    import xarray as xr

    try:
        with open(path, "rb") as file:  # noqa: PTH123
            signature = file.read(4)
    except OSError as error:
        raise BayesMaintError(
            f"{path}: cannot be read ({error.strerror}). Check the path."
        ) from None
    foreign = f"{path}: not a result saved by bayes-maint. Give a file written by save or --save."
    if signature != _SIGNATURE:
        raise BayesMaintError(foreign)
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
            if _FORMAT_KEY not in tree.attrs:
                raise BayesMaintError(foreign)
            if tree.attrs[_FORMAT_KEY] > FORMAT:
                raise BayesMaintError(
                    f"{path}: saved in format {tree.attrs[_FORMAT_KEY]}, and this release reads up "
                    f"to {FORMAT}. Upgrade bayes-maint."
                )
            record = json.loads(tree.attrs[_RECORD_KEY])
            groups = {n.path[1:]: n.to_dataset().load().drop_encoding() for n in tree.subtree}
        yield record, groups
    except BayesMaintError:
        raise
    except Exception as error:  # HDF5, xarray and JSON each raise their own kinds.
        raise BayesMaintError(
            f"{path}: cut off or damaged ({type(error).__name__}: {error}). Copy it again, or "
            "repeat the analysis."
        ) from error


def history_parts(history: History) -> tuple[dict[str, Any], xr.Dataset]:
    """Split a history into its record and its group."""
    import xarray as xr

    frame, settings = ingredients_of(history)
    origins = settings["origins"]
    events, names = pd.factorize(frame["event"])
    record = {
        "systems": history.systems,
        "events": list(names),
        "notices": list(map(as_record, history.notices)),
        "premises": dataclasses.asdict(settings["premises"]),
        "time_unit": history.time_unit,
        "ties": dataclasses.asdict(settings["ties"]),
        "origins": None if origins is None else origins.tolist(),
        **{name: settings[name] for name in _PLAIN_SETTINGS},
        "covariates": {
            name: {
                "numeric": x.dtype.kind == "f",
                "values": list(x.astype(object).where(x.notna(), None)),
            }
            for name, x in history.covariates.items()
        },
    }
    columns = {
        "event_system": pd.Index(history.systems).get_indexer(frame["system"]),
        "event_time": frame["time"].to_numpy(),
        "event_kind": events,
        **{f"event_{mark}": frame[mark].to_numpy() for mark in RECORDED_MARKS if mark in frame},
    }
    group = {name: ("event", x) for name, x in columns.items()}
    record["details"], details = _coded(frame.filter(like=DETAIL), "event_detail", "event")
    readings = settings["readings"]
    if not readings.empty:
        system, age = (readings.index.get_level_values(level) for level in (0, 1))
        group["reading_system"] = "reading", pd.Index(history.systems).get_indexer(system)
        group["reading_time"] = "reading", age.to_numpy()
    record["readings"], values = _coded(readings, "reading_value", "reading")
    return record, xr.Dataset(group | details | values)


def history_from(record: Mapping[str, Any], group: xr.Dataset) -> History:
    """Invert `history_parts`."""
    events = pd.DataFrame(
        {
            "system": np.array(record["systems"], dtype=object)[group["event_system"].to_numpy()],
            "time": group["event_time"].to_numpy(),
            "event": np.array(record["events"], dtype=object)[group["event_kind"].to_numpy()],
            **{m: group[f"event_{m}"].to_numpy() for m in RECORDED_MARKS if f"event_{m}" in group},
        }
    )
    events = events.join(_decoded(record.get("details", {}), group, "event_detail"))
    readings = _decoded(record.get("readings", {}), group, "reading_value")
    if not readings.empty:
        names = np.array(record["systems"], dtype=object)[group["reading_system"].to_numpy()]
        readings = readings.set_axis([names, group["reading_time"].to_numpy()])
    covariates = {
        name: pd.Series(own["values"], record["systems"], float if own["numeric"] else None)
        for name, own in record["covariates"].items()
    }
    # Format 1 has none of the settings: its ties are separate, and no system is retired.
    history = assemble(
        events,
        "saved history",
        covariates=pd.DataFrame(covariates),
        readings=readings,
        time_unit=record["time_unit"],
        ties=TieRule(**record.get("ties", {})),
        origins=pd.Series(record["origins"], record["systems"]) if record.get("origins") else None,
        premises=_premises(record),
        **{name: record[name] for name in _PLAIN_SETTINGS if name in record},
    )
    notices = migration.notices_of_reading(record["notices"], history.n_failures)
    return dataclasses.replace(history, notices=tuple(notices))


def _premises(record: Mapping[str, Any]) -> Premises:
    if stored := record.get("premises"):
        return Premises(**stored | {"pm_on_condition": tuple(stored["pm_on_condition"])})
    return migration.premises_in(record["notices"])


def _coded(table: pd.DataFrame, prefix: str, dim: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Give each column's labels, or None for numbers; and its numbers or codes, by its place."""
    labels = {}
    arrays = {}
    for index, (name, column) in enumerate(table.items()):
        values, own = (column.to_numpy(), None) if column.dtype.kind == "f" else column.factorize()
        labels[name], arrays[f"{prefix}_{index}"] = own if own is None else list(own), (dim, values)
    return labels, arrays


def _decoded(labels: Mapping[str, Any], group: xr.Dataset, prefix: str) -> pd.DataFrame:
    """Invert `_coded`."""
    columns = {}
    for index, (name, own) in enumerate(labels.items()):
        values = group[f"{prefix}_{index}"].to_numpy()
        columns[name] = values if own is None else np.array([*own, None], dtype=object)[values]
    return pd.DataFrame(columns)


def _storable(group: xr.Dataset) -> xr.Dataset:
    """Keep the attributes that netCDF can hold, and give each array of numbers a checksum."""
    group = group.drop_encoding()
    group.attrs = {k: x for k, x in group.attrs.items() if type(x) in (str, int, float)}
    for variable in group.data_vars.values():
        if variable.dtype.kind in "fiub" and variable.ndim and variable.size:
            variable.encoding.update(fletcher32=True, zlib=True, complevel=1)
    return group
