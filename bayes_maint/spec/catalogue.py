"""The named models: one spec file each, findable under the literature's names."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from bayes_maint.errors import ModelError, suggest
from bayes_maint.model.parameters import name_of, unvaried
from bayes_maint.model.process import Process
from bayes_maint.spec.repair_model import RepairModel, preventive_by_type

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the folder inside the package; a checkout has it alongside.
_FOLDER = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"
_TWINS = {
    "frailty": "systems differ",
    "covariates": "columns matter",
    "drift": "fleet drifts",
    "repeats": "repeat failures",
    "after_pm": "failures after PM",
    "varying": "levels differ",
}


class _UnknownModelError(ModelError, KeyError):
    __str__ = ModelError.__str__


class Catalog(Mapping[str, RepairModel]):
    """The named models. Case, spaces and punctuation in a name do not matter."""

    @cached_property
    def _specs(self) -> dict[str, dict[str, Any]]:
        paths = sorted(_FOLDER.glob("*.toml"))
        return {path.stem: tomllib.loads(path.read_text(encoding="utf-8")) for path in paths}

    @cached_property
    def _spellings(self) -> dict[str, str]:
        return {
            spelling: name
            for name, spec in self._specs.items()
            for spelling in (name, *spec["about"]["also_called"])
        }

    def __getitem__(self, name: str) -> RepairModel:
        return RepairModel.from_dict(self._specs[canonical_name(name)])

    def __iter__(self) -> Iterator[str]:
        return iter(self._specs)

    def __len__(self) -> int:
        return len(self._specs)

    def __repr__(self) -> str:
        width = max(map(len, self)) + 2
        return "\n".join(
            f"{name:{width}}{spec['about']['name']}\n"
            f"{'':{width}}{spec['about']['title']}\n"
            f"{'':{width}}also: {', '.join(spec['about']['also_called'])}"
            for name, spec in self._specs.items()
        )


def canonical_name(wanted: object) -> str:
    """Give the catalogue's own name for a model."""
    for spelling, name in catalog._spellings.items():
        if _bare(spelling) == _bare(wanted):
            return name
    way_out = suggest(wanted, catalog._spellings)
    if not way_out.endswith("?"):
        way_out = suggest("", catalog)
    raise _UnknownModelError(f"No model in the catalogue is called {wanted!r}. {way_out}")


def human_name(name: object, model: RepairModel | Process) -> str:
    """Name a model for a reader, as in "constant rate, systems differ".

    A user's own model keeps its name, even one that the catalogue has too.
    """
    plain, twins = _split(name)
    about = _about(plain, model)
    return ", ".join([about["name"] if about else plain, *twins])


def quoted_name(name: object, model: RepairModel | Process) -> str:
    """Name a model within a sentence, where a phrase needs quotation marks and a label does not."""
    human = human_name(name, model)
    return human if human == str(name) else f'"{human}"'


def title_of(name: object, model: RepairModel) -> str:
    """Describe a model: by its title if it is the catalogue's, else by its parts."""
    plain, twins = _split(name)
    if about := _about(plain, model):
        return "; ".join([about["title"], *twins])
    pms = dict.fromkeys(name_of(effect) for effect in preventive_by_type(model).values())
    return (
        f"{name_of(model.baseline)} baseline, {name_of(model.corrective)} repair"
        + f", {' and '.join(pms)} PM" * bool(pms)
    )


def _split(name: object) -> tuple[str, list[str]]:
    """Give a twin's plain name, and in words what it adds."""
    plain, *more = str(name).split("+")
    return (plain, [_TWINS[x] for x in more]) if set(more) <= _TWINS.keys() else (str(name), [])


def _about(name: str, model: RepairModel | Process) -> dict[str, Any] | None:
    """Give the catalogue's account of a name, unless the model is another than it lists."""
    if name not in catalog._specs:
        return None
    listed = catalog[name]
    if isinstance(model, RepairModel):
        pms = map(unvaried, preventive_by_type(model).values())
        same = unvaried(model.corrective) == listed.corrective and all(
            x == listed.preventive for x in pms
        )
    else:
        # A PM that is only planned may have any effect.
        fitted = [x for x in model.actions if x.prefix.startswith(("cm_", "pm_"))]
        same = all(unvaried(x.effect) in (listed.corrective, listed.preventive) for x in fitted)
    same = same and unvaried(model.baseline) == listed.baseline
    return catalog._specs[name]["about"] if same else None


def _bare(name: object) -> str:
    return re.sub(r"[\W_]+", "", str(name).lower().replace("∞", "inf"))


catalog = Catalog()
