"""Finding the models and saved results that the command line names."""

from __future__ import annotations

from pathlib import Path

import bayes_maint as bm
from bayes_maint.inference.storage import is_saved
from bayes_maint.spec.catalogue import canonical_name


def one_model(name: str) -> bm.RepairModel | bm.Fit:
    """Give a model, or the leading fit of a saved result."""
    if is_saved(name):
        saved = bm.load(name)
        return saved if isinstance(saved, bm.Fit) else saved.fits[saved.best]
    return bm.RepairModel.from_toml(name) if _is_spec(name) else bm.catalog[name]


def named_models(given: list[str]) -> dict[str, bm.RepairModel]:
    """Give the models of every --model, by the names to show."""
    entries = _entries(given)
    stems = [Path(entry).stem for entry in dict.fromkeys(entries)]
    chosen = {}
    for entry in entries:
        if _is_spec(entry):
            # A file goes by its stem, unless another model could be taken for it.
            stem = Path(entry).stem
            name = stem if stems.count(stem) == 1 and stem not in bm.catalog else entry
            chosen[name] = bm.RepairModel.from_toml(entry)
        else:
            chosen[canonical_name(entry)] = bm.catalog[entry]
    return chosen


def spec_files(given: list[str]) -> list[str]:
    """Give the files that every --model names."""
    return list(filter(_is_spec, _entries(given)))


def _entries(given: list[str]) -> list[str]:
    lists = ([each] if _is_spec(each) else each.split(",") for each in given)
    return [entry.strip() for own in lists for entry in own]


def _is_spec(entry: str) -> bool:
    is_list = "," in entry and not Path(entry).is_file()
    return not is_list and (entry.lower().endswith(".toml") or Path(entry).is_file())
